//! The little file access that the runtime needs.

use super::{Errno, call};
use core::{
    ffi::CStr,
    mem::MaybeUninit,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

static SANDBOXED: AtomicBool = AtomicBool::new(false);

/// From now on no path is opened or looked up: the program is about to forbid system calls, perhaps on pain of death.
pub fn enter_sandbox() {
    SANDBOXED.store(true, Relaxed);
}

pub fn is_sandboxed() -> bool {
    SANDBOXED.load(Relaxed)
}

fn may_use_paths() -> Result<(), Errno> {
    if is_sandboxed() { Err(Errno(libc::EACCES)) } else { Ok(()) }
}

/// A file descriptor that is not closed on drop.
pub struct Descriptor(usize);

impl Descriptor {
    pub const STANDARD_ERROR: Self = Self(2);

    pub fn write(&self, bytes: &[u8]) {
        // SAFETY: the kernel only reads the slice. There is nowhere to report a failure.
        let _ = unsafe { call(libc::SYS_write, [self.0, bytes.as_ptr() as usize, bytes.len()]) };
    }

    /// A copy with a number high enough to stay out of the program's way, closed at `exec`.
    pub fn duplicate(&self) -> Option<Self> {
        // SAFETY: makes a new descriptor and touches no memory.
        unsafe { call(libc::SYS_fcntl, [self.0, libc::F_DUPFD_CLOEXEC as usize, 500]) }.ok().map(Self)
    }

    /// The device and inode, or `None` if the descriptor is closed.
    pub fn identity(&self) -> Option<(u64, u64)> {
        let mut status = MaybeUninit::<libc::stat>::zeroed();
        // SAFETY: the kernel fills in `status`, which is valid when zeroed too.
        let status = unsafe {
            call(libc::SYS_fstat, [self.0, status.as_mut_ptr() as usize]).ok()?;
            status.assume_init()
        };
        Some((status.st_dev, status.st_ino))
    }
}

pub struct File(Descriptor);

impl File {
    /// Does not wait for a writer if the path names a pipe.
    pub fn open(path: &CStr) -> Result<Self, Errno> {
        may_use_paths()?;
        let flags = libc::O_RDONLY | libc::O_CLOEXEC | libc::O_NOCTTY | libc::O_NONBLOCK;
        // SAFETY: the path ends in a zero.
        let number =
            unsafe { call(libc::SYS_openat, [libc::AT_FDCWD as usize, path.as_ptr() as usize, flags as usize]) }?;
        Ok(Self(Descriptor(number)))
    }

    /// Reads until the buffer is full or the file ends, and gives the number of bytes.
    pub fn read(&self, buffer: &mut [u8]) -> Result<usize, Errno> {
        let mut filled = 0;
        while let Some(rest @ [_, ..]) = buffer.get_mut(filled..) {
            // SAFETY: the kernel writes at most `rest.len()` bytes there.
            match unsafe { call(libc::SYS_read, [self.0.0, rest.as_mut_ptr() as usize, rest.len()]) } {
                Ok(0) => break,
                Ok(bytes) => filled += bytes,
                Err(Errno(libc::EINTR)) => {}
                // A pipe whose writer is still at work: from here on, wait for it.
                Err(Errno(libc::EAGAIN)) => {
                    // SAFETY: clears the flags of a descriptor that is ours.
                    unsafe { call(libc::SYS_fcntl, [self.0.0, libc::F_SETFL as usize, 0]) }?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours, and is not used again.
        let _ = unsafe { call(libc::SYS_close, [self.0.0]) };
    }
}

/// The start of a file, as much as fits.
pub fn read_start<'a>(path: &CStr, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let length = File::open(path).ok()?.read(buffer).ok()?;
    buffer.get(..length)
}

pub fn working_directory(buffer: &mut [u8]) -> Option<&[u8]> {
    // SAFETY: the kernel writes at most `buffer.len()` bytes there.
    let with_zero = unsafe { call(libc::SYS_getcwd, [buffer.as_mut_ptr() as usize, buffer.len()]) }.ok()?;
    buffer.get(..with_zero.checked_sub(1)?).filter(|path| path.starts_with(b"/"))
}

pub fn executable_path(buffer: &mut [u8]) -> Option<&[u8]> {
    may_use_paths().ok()?;
    let link = c"/proc/self/exe".as_ptr() as usize;
    let arguments = [libc::AT_FDCWD as usize, link, buffer.as_mut_ptr() as usize, buffer.len()];
    // SAFETY: the kernel writes at most `buffer.len()` bytes there.
    let length = unsafe { call(libc::SYS_readlinkat, arguments) }.ok()?;
    buffer.get(..length)
}
