//! The memory of one ring, as heapfit holds it.

use heapfit_recorder::ring::Ring;
use memmap2::MmapRaw;
use nix::{
    errno::Errno,
    fcntl::{FcntlArg, SealFlag, fcntl},
    sys::memfd::{MFdFlags, memfd_create},
};
use std::{fs::File, io, marker::PhantomData, mem::MaybeUninit, ops::Deref};

/// While this exists, the ring says that it has a reader.
pub struct SharedRing {
    memory: MmapRaw,
    /// The thread that locked the ring's mutex must also unlock it.
    _same_thread: PhantomData<*const ()>,
}

impl SharedRing {
    /// Also gives the file to send to the process. It has no name, so nothing is left behind if heapfit is killed.
    pub fn create() -> io::Result<(Self, File)> {
        let file = File::from(memfd_create("heapfit-ring", MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?);
        file.set_len(size_of::<Ring>() as u64)?;
        fcntl(&file, FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW))?;
        let ring = Self { memory: MmapRaw::map_raw(&file)?, _same_thread: PhantomData };
        let mut attributes = MaybeUninit::uninit();
        // SAFETY: the attributes are initialised before use, and nobody else has the mutex's memory yet.
        let error = unsafe {
            libc::pthread_mutexattr_init(attributes.as_mut_ptr());
            libc::pthread_mutexattr_setpshared(attributes.as_mut_ptr(), libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setrobust(attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST);
            libc::pthread_mutex_init(ring.mutex(), attributes.as_ptr());
            libc::pthread_mutex_lock(ring.mutex())
        };
        if error == 0 { Ok((ring, file)) } else { Err(Errno::from_raw(error).into()) }
    }

    fn mutex(&self) -> *mut libc::pthread_mutex_t {
        self.reader.as_ptr().cast_mut().cast()
    }
}

impl Deref for SharedRing {
    type Target = Ring;

    #[inline(always)]
    fn deref(&self) -> &Ring {
        // SAFETY: the file is sealed at a ring's size, and a ring is all atomics, for which any bytes are valid.
        unsafe { &*self.memory.as_ptr().cast() }
    }
}

impl Drop for SharedRing {
    fn drop(&mut self) {
        // SAFETY: this thread locked the mutex, and its memory is still mapped.
        unsafe { libc::pthread_mutex_unlock(self.mutex()) };
    }
}
