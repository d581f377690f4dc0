//! The random draws: which blocks are followed when sampling, and otherwise which calls get a copy of their stack.
//!
//! A process's first calls all get one, so a small program's contexts are exact. After that the chance halves step
//! by step for each site and size, so hot sites cost little while rare ones are still seen.

use super::thread::Thread;
use core::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};

/// The chance never falls below one in two to this power.
const MAX_HALVINGS: u32 = 9;
const SAMPLES_FOR_A_STEP_AT_A_SITE: u32 = 64;
const FIRST_CALLS: u32 = 16_384;
const SAMPLES_FOR_A_STEP_IN_ALL: u32 = 2048;

/// Samples taken, by a hash of site and size. Only a sample writes to them, and a lost update does no harm.
static TAKEN: [AtomicU16; 1 << 16] = [const { AtomicU16::new(0) }; _];
static TAKEN_IN_ALL: AtomicU32 = AtomicU32::new(0);

/// For a call whose stack is to be taken, the inverse of its chance.
#[inline(always)]
pub fn draw(thread: &Thread, site: usize, size: usize) -> Option<u32> {
    let shift = (size | 32).ilog2() - 2;
    let class = (shift as usize) << 3 | size >> shift;
    let taken = &TAKEN[(site ^ class << 48).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48];
    let (here, in_all) = (taken.load(Relaxed), TAKEN_IN_ALL.load(Relaxed));
    let steps_in_all = in_all.saturating_sub(FIRST_CALLS - SAMPLES_FOR_A_STEP_IN_ALL) / SAMPLES_FOR_A_STEP_IN_ALL;
    let weight = 1 << (u32::from(here) / SAMPLES_FOR_A_STEP_AT_A_SITE).min(steps_in_all).min(MAX_HALVINGS);

    if thread.random() >> (32 - MAX_HALVINGS) & (weight - 1) != 0 {
        return None;
    }
    if weight < 1 << MAX_HALVINGS {
        taken.store(here.saturating_add(1), Relaxed);
        TAKEN_IN_ALL.store(in_all.saturating_add(1), Relaxed);
    }
    Some(weight)
}

/// The bytes until the next sample. They are exponentially distributed, so a block's chance depends on its size alone.
/// Integers leave the program's floating-point flags as they are.
pub fn draw_countdown(thread: &Thread, mean: usize) -> usize {
    const PLACES: u32 = 20;
    const LN_2: u128 = 726_817;
    let uniform = thread.random() | 1;
    // Each squaring of the mantissa gives one more binary place of the logarithm.
    let (mut mantissa, mut logarithm) = (u64::from(uniform << uniform.leading_zeros()), uniform.ilog2());
    for _ in 0..PLACES {
        let square = (mantissa * mantissa) >> 31;
        let carry = (square >> 32) as u32;
        (mantissa, logarithm) = (square >> carry, logarithm << 1 | carry);
    }
    ((u128::from((32 << PLACES) - logarithm) * LN_2 * mean as u128) >> (2 * PLACES)) as usize + 1
}
