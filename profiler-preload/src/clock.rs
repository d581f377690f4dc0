//! The clock that stamps records. It costs less than the kernel's and never makes a system call.

/// x86-64's time-stamp counter. heapfit measures its rate.
#[inline(always)]
pub fn ticks() -> u64 {
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    unsafe { core::arch::x86_64::_rdtsc() }
}
