//! Clocks, and sleeping.

use super::{Errno, call};
use core::sync::atomic::AtomicU32;
use heapfit_interpose::Symbol;

/// Milliseconds on a monotonic clock that moves every few of them. Reading it takes nanoseconds.
#[inline]
pub(crate) fn milliseconds() -> u64 {
    static IN_VDSO: Symbol = Symbol::first(super::arch::VDSO_CLOCK);
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: that is the function's signature, and it fills in `time`.
    let is_read = unsafe {
        let read = IN_VDSO.function::<unsafe extern "C" fn(libc::clockid_t, *mut libc::timespec) -> i32>();
        read.is_some_and(|read| read(libc::CLOCK_MONOTONIC_COARSE, &mut time) == 0)
    };
    (if is_read { in_nanoseconds(time) } else { nanoseconds(libc::CLOCK_MONOTONIC_COARSE) }) / 1_000_000
}

/// Whose CPU time is meant.
#[derive(Clone, Copy)]
pub enum CpuClock {
    Thread,
    Process,
}

pub(super) fn nanoseconds(clock: libc::clockid_t) -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the kernel fills in `time`. On failure it stays zero, and time stands still.
    let _ = unsafe { call(libc::SYS_clock_gettime, [clock as usize, &raw mut time as usize]) };
    in_nanoseconds(time)
}

fn in_nanoseconds(time: libc::timespec) -> u64 {
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// Sleeps while the word holds `value`, for at most that long.
pub(crate) fn wait(word: &AtomicU32, value: u32, milliseconds: u64) -> Result<usize, Errno> {
    let time =
        libc::timespec { tv_sec: (milliseconds / 1000) as i64, tv_nsec: (milliseconds % 1000 * 1_000_000) as i64 };
    // SAFETY: the kernel only reads the word and the time.
    unsafe {
        call(
            libc::SYS_futex,
            [word.as_ptr() as usize, libc::FUTEX_WAIT as usize, value as usize, &raw const time as usize],
        )
    }
}

/// Sleeps by `futex`, which a threaded program has to be allowed anyway. Signals that keep coming end it by the clock.
pub(crate) fn nap(length_ms: u64) {
    /// The most that the coarse clock can lag.
    const LAG_MS: u64 = 10;
    let end = milliseconds() + length_ms + LAG_MS;
    while wait(&AtomicU32::new(0), 0, length_ms) == Err(Errno(libc::EINTR)) && milliseconds() <= end {}
}

/// Wakes the threads that `wait` on the word.
pub(crate) fn wake(word: &AtomicU32) {
    // SAFETY: the kernel only uses the address.
    let _ = unsafe { call(libc::SYS_futex, [word.as_ptr() as usize, libc::FUTEX_WAKE as usize, i32::MAX as usize]) };
}
