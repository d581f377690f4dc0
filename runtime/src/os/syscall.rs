//! A system call and its error.

use super::arch;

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
