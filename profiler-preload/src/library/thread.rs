//! What the recorder keeps for each thread.

use super::{arch, operators::Hint};
use core::cell::Cell;

/// All zeroes is a new thread.
pub struct Thread {
    /// Set while a call is being recorded, so that the calls which the allocator itself makes are not.
    pub is_inside: Cell<bool>,
    /// Zero until the thread first calls.
    pub number: Cell<u32>,
    pub random: Cell<u64>,
    /// The lowest address of the thread's own stack and the end of its frames, or zeroes if they are not known.
    pub stack: Cell<(usize, usize)>,
    pub hint: Cell<Hint>,
}

impl Thread {
    #[inline(always)]
    pub fn current() -> &'static Self {
        // SAFETY: zeroes are valid for every field. The reference cannot leave the thread, since `Cell` is not `Sync`.
        unsafe { &*arch::thread_storage() }
    }
}
