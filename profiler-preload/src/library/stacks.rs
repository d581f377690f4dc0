//! How much of a stack can be read.

use super::{arch, next::STACK_END, thread::Thread};
use crate::ring::MAX_STACK_BYTES;
use heapfit_interpose::Module;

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
    Module::glibc()?;
    let (pointer, (words, ends)) = (arch::thread_pointer(), arch::descriptor_words());
    // SAFETY: the descriptor has these words. Other threads write some of them, hence the volatile read.
    let word = |address: usize| unsafe { (address as *const usize).read_volatile() };
    let mut pairs = words.step_by(size_of::<usize>()).skip(1).rev().map(|at| (word(at - size_of::<usize>()), word(at)));
    pairs.find_map(|(start, size)| {
        let above = start.checked_add(size)?.checked_sub(pointer)?;
        let is_stack = (16 << 10..start.min(1 << 36)).contains(&size) && start < pointer;
        (is_stack && ends.contains(&above)).then_some((start, pointer))
    })
}
