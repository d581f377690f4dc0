//! The memory that heapfit shares with processes. Its files have no names, so none is left behind if heapfit is killed.

use heapfit_recorder::ring::{Beacon, Ring};
use memmap2::MmapRaw;
use nix::{
    fcntl::{FcntlArg, SealFlag, fcntl},
    sys::memfd::{MFdFlags, memfd_create},
};
use std::{fs::File, io, marker::PhantomData, mem::MaybeUninit, ops::Deref, sync::atomic::Ordering::Relaxed};

/// Zeroes for a `T`, in a file whose size no process can change.
fn share<T>(name: &str) -> io::Result<(MmapRaw, File)> {
    let file = File::from(memfd_create(name, MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?);
    file.set_len(size_of::<T>() as u64)?;
    fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW))?;
    Ok((MmapRaw::map_raw(&file)?, file))
}

/// Dropping it tells the writers to stop.
pub struct SharedRing(MmapRaw);

impl SharedRing {
    /// Also gives the file to send to the process.
    pub fn create() -> io::Result<(Self, File)> {
        share::<Ring>("heapfit-ring").map(|(memory, file)| (Self(memory), file))
    }
}

impl Deref for SharedRing {
    type Target = Ring;

    #[inline(always)]
    fn deref(&self) -> &Ring {
        // SAFETY: the file is sealed at a ring's size, and a ring is all atomics, for which any bytes are valid.
        unsafe { &*self.0.as_ptr().cast() }
    }
}

impl Drop for SharedRing {
    fn drop(&mut self) {
        self.is_closed.store(1, Relaxed);
    }
}

/// The beacon is lit while this exists.
pub struct SharedBeacon {
    pub file: File,
    memory: MmapRaw,
    /// The thread that locked the mutex must also unlock it.
    _same_thread: PhantomData<*const ()>,
}

impl SharedBeacon {
    pub fn light() -> io::Result<Self> {
        let (memory, file) = share::<Beacon>("heapfit-beacon")?;
        fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_FUTURE_WRITE))?;
        let (mutex, mut attributes) = (memory.as_mut_ptr().cast(), MaybeUninit::uninit());
        // SAFETY: the attributes are initialised before use, and only this process can write the mutex's memory.
        let error = unsafe {
            libc::pthread_mutexattr_init(attributes.as_mut_ptr());
            libc::pthread_mutexattr_setpshared(attributes.as_mut_ptr(), libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setrobust(attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST);
            libc::pthread_mutex_init(mutex, attributes.as_ptr());
            libc::pthread_mutex_lock(mutex)
        };
        if error != 0 {
            return Err(io::Error::from_raw_os_error(error));
        }
        Ok(Self { file, memory, _same_thread: PhantomData })
    }
}

impl Drop for SharedBeacon {
    fn drop(&mut self) {
        // SAFETY: this thread locked the mutex, and its memory is still mapped.
        unsafe { libc::pthread_mutex_unlock(self.memory.as_mut_ptr().cast()) };
    }
}
