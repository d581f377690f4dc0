//! Which calls get a copy of their stack, and how much of it can be read.
//!
//! A process's first calls are all sampled, so a small program's contexts are exact. After that the chance halves step
//! by step for each site and size, so hot sites cost little while rare ones are still seen.

use super::{arch, connect::STACK_END, thread::Thread};
use crate::ring::MAX_STACK_BYTES;
use core::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};

/// The chance never falls below one in two to this power.
const MAX_HALVINGS: u32 = 9;
const SAMPLES_FOR_A_STEP_AT_A_SITE: u32 = 64;
const FIRST_CALLS: u32 = 16_384;
const SAMPLES_FOR_A_STEP_IN_ALL: u32 = 2048;

/// Samples taken, by a hash of site and size. Only a sample writes to them, and a lost update does no harm.
static TAKEN: [AtomicU16; 1 << 16] = [const { AtomicU16::new(0) }; _];
static TAKEN_IN_ALL: AtomicU32 = AtomicU32::new(0);

/// For a call that is to be sampled, the inverse of its chance.
#[inline(always)]
pub fn draw(thread: &Thread, site: usize, size: usize) -> Option<u32> {
    let shift = (size | 32).ilog2() - 2;
    let class = (shift as usize) << 3 | size >> shift;
    let taken = &TAKEN[(site ^ class << 48).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48];
    let (here, in_all) = (taken.load(Relaxed), TAKEN_IN_ALL.load(Relaxed));
    let steps_in_all = in_all.saturating_sub(FIRST_CALLS - SAMPLES_FOR_A_STEP_IN_ALL) / SAMPLES_FOR_A_STEP_IN_ALL;
    let weight = 1 << (u32::from(here) / SAMPLES_FOR_A_STEP_AT_A_SITE).min(steps_in_all).min(MAX_HALVINGS);

    let random = thread.random.get().wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    thread.random.set(random);
    if (random >> (64 - MAX_HALVINGS)) as u32 & (weight - 1) != 0 {
        return None;
    }
    if weight < 1 << MAX_HALVINGS {
        taken.store(here.saturating_add(1), Relaxed);
        TAKEN_IN_ALL.store(in_all.saturating_add(1), Relaxed);
    }
    Some(weight)
}

/// The bytes to copy from the stack pointer up. On a coroutine's or a signal stack, whose end is not known, only the
/// rest of the page is sure to be there.
pub fn readable_bytes(thread: &Thread, stack_pointer: usize) -> usize {
    let mut stacks = [thread.stack.get(), main_stack()].into_iter();
    let end = stacks.find(|&(lowest, end)| (lowest..end).contains(&stack_pointer)).map(|(_, end)| end);
    (end.unwrap_or(stack_pointer.next_multiple_of(arch::PAGE)) - stack_pointer).min(MAX_STACK_BYTES)
}

fn main_stack() -> (usize, usize) {
    /// The kernel maps nothing else this near to the top of the stack.
    const DEPTH: usize = 6 << 20;
    // SAFETY: the symbol is a pointer, which the loader sets before anything else runs.
    let end = STACK_END.address().map_or(0, |end| unsafe { *(end as *const usize) });
    (end.saturating_sub(DEPTH), end)
}

/// The stack of a thread that glibc started.
///
/// `pthread_getattr_np` would tell, but it allocates while it holds a lock, so calling it from `malloc` can deadlock.
/// glibc puts a thread's descriptor at the top of its stack, and in the descriptor are the stack's address and size,
/// side by side. Their offset varies between versions; they are known by describing a block that ends just above.
pub fn find_own_stack() -> Option<(usize, usize)> {
    /// No version's descriptor is shorter, and none has the two fields further in.
    const WORDS: usize = 0x800 / size_of::<usize>();
    let descriptor = arch::thread_pointer();
    // SAFETY: the descriptor has that many words. Other threads write some of them, hence the volatile read.
    let word = |index| unsafe { (descriptor as *const usize).add(index).read_volatile() };
    (1..WORDS).rev().map(|index| (word(index - 1), word(index))).find_map(|(start, size)| {
        let above = start.checked_add(size)?.checked_sub(descriptor)?;
        let is_stack = (libc::PTHREAD_STACK_MIN..start.min(1 << 36)).contains(&size) && start < descriptor;
        (is_stack && (WORDS * size_of::<usize>()..2 * arch::PAGE).contains(&above)).then_some((start, descriptor))
    })
}
