//! What the recorder keeps for each thread.

use super::arch::{self, Caller};
use core::cell::Cell;

#[derive(Clone, Copy)]
pub struct Call {
    pub caller: Caller,
    pub site: usize,
    pub size: usize,
    /// Zero unless the call asked for one.
    pub alignment: usize,
}

/// All zeroes is a new thread.
#[repr(C)]
pub struct Thread {
    /// The bytes that may be allocated before the next sample. The gates count it down, and at zero let no call pass.
    pub countdown: Cell<usize>,
    /// Set while a call is being recorded, so that the calls which the allocator itself makes are not.
    pub is_inside: Cell<bool>,
    /// Zero until the thread first calls.
    pub number: Cell<u32>,
    random: Cell<u64>,
    /// The lowest address of the thread's own stack and the end of its frames, or zeroes if they are not known.
    pub stack: Cell<(usize, usize)>,
    /// The call of `new` that the thread is in, until `malloc` takes it. A site of zero means none.
    pub hint: Cell<Call>,
}

const _: () = assert!(size_of::<Thread>() <= arch::THREAD_BYTES);

impl Thread {
    #[inline(always)]
    pub fn current() -> &'static Self {
        // SAFETY: zeroes are valid for every field. The reference cannot leave the thread, since `Cell` is not `Sync`.
        unsafe { &*(arch::thread_storage() as *const Self) }
    }

    pub fn seed(&self, seed: u64) {
        self.random.set(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    }

    #[inline(always)]
    pub fn random(&self) -> u32 {
        let next = self.random.get().wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        self.random.set(next);
        (next >> 32) as u32
    }

    /// The call to record for `inner`. A `new` that never reached `malloc` leaves a hint that fits no later call.
    #[inline(always)]
    pub fn outermost(&self, inner: Call) -> Call {
        /// The frames between a `new` and its `malloc` take less stack than this.
        const NEAR: usize = 512;
        let outer = self.hint.get();
        if outer.site == 0 {
            return inner;
        }
        self.hint.set(Call { site: 0, ..outer });
        let is_within = outer.caller.stack_pointer.wrapping_sub(inner.caller.stack_pointer) < NEAR;
        let is_for_it = inner.size.wrapping_sub(outer.size) <= outer.alignment.max(1);
        if is_within && is_for_it { outer } else { inner }
    }
}
