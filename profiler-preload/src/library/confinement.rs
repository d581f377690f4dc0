//! What the process has forbidden itself.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed, Ordering::SeqCst};

pub static IS_CONFINED: AtomicBool = AtomicBool::new(false);
pub static HAS_NO_CLOCK: AtomicBool = AtomicBool::new(false);

/// Whether a seccomp filter might kill the process for a system call of the recorder's.
pub fn is_confined() -> bool {
    IS_CONFINED.load(SeqCst)
}

/// Whether the process has forbidden itself the time-stamp counter, as strict seccomp does.
#[inline(always)]
pub fn has_no_clock() -> bool {
    HAS_NO_CLOCK.load(Relaxed)
}
