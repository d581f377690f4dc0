//! All calls of the OS and the C library.
//!
//! System calls are made directly. Another preloaded library may wrap `mmap`, `open` or `getenv` in code that
//! allocates, and `free` has to leave `errno` alone.

pub(crate) mod arch;
pub(crate) mod barrier;
pub(crate) mod cgroup;
mod clock;
pub(crate) mod environment;
pub(crate) mod files;
pub(crate) mod helper;
pub mod linker;
pub mod pages;
pub(crate) mod text;
pub(crate) mod threads;

pub use clock::CpuClock;
pub(crate) use clock::{milliseconds, nap, wait, wake};
pub use environment::variable;
pub use files::enter_sandbox;
pub use text::{fatal, say};

/// # Safety
/// The call must be sound with these arguments.
pub(crate) unsafe fn call<const N: usize>(number: libc::c_long, given: [usize; N]) -> Result<usize, Errno> {
    let arguments = core::array::from_fn(|index| given.get(index).copied().unwrap_or(0));
    // SAFETY: the caller's promise.
    match unsafe { arch::syscall(number, arguments) } {
        error @ -4095..0 => Err(Errno(-error as i32)),
        value => Ok(value as usize),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub i32);

impl Errno {
    pub fn current() -> Self {
        // SAFETY: the C library gives the address of the calling thread's own variable.
        Self(unsafe { *libc::__errno_location() })
    }

    pub fn set(self) {
        // SAFETY: as in `current`.
        unsafe { *libc::__errno_location() = self.0 };
    }
}
