//! Telling that a thread has ended without saying so.

use core::{cell::UnsafeCell, mem::MaybeUninit};

/// A robust mutex that a thread holds while it uses a heap. If the thread's first allocation comes after its key
/// destructors have had their last round, nothing announces its end; but the kernel marks the mutex.
pub struct Lifeline(UnsafeCell<libc::pthread_mutex_t>);

impl Lifeline {
    pub const fn new() -> Self {
        Self(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER))
    }

    /// # Safety
    /// No live thread holds or tests the lifeline.
    pub unsafe fn hold(&'static self) {
        let mut attributes = MaybeUninit::uninit();
        // SAFETY: the attributes are initialised before use; the mutex is idle, by the caller's promise, and never moves.
        unsafe {
            libc::pthread_mutexattr_init(attributes.as_mut_ptr());
            libc::pthread_mutexattr_setrobust(attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST);
            libc::pthread_mutex_init(self.0.get(), attributes.as_ptr());
            libc::pthread_mutex_lock(self.0.get());
        }
    }

    pub fn let_go(&self) {
        // SAFETY: the mutex is initialised, and a robust one refuses any thread but its holder.
        unsafe { libc::pthread_mutex_unlock(self.0.get()) };
    }

    /// Whether the holder has ended. Says so once.
    pub fn is_cut(&self) -> bool {
        // SAFETY: the mutex is initialised, and is unlocked again if the attempt took it.
        unsafe {
            let outcome = libc::pthread_mutex_trylock(self.0.get());
            if outcome == libc::EOWNERDEAD {
                libc::pthread_mutex_consistent(self.0.get());
            }
            if matches!(outcome, 0 | libc::EOWNERDEAD) {
                libc::pthread_mutex_unlock(self.0.get());
            }
            outcome == libc::EOWNERDEAD
        }
    }
}
