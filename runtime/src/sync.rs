//! Cells, atomics and the lock that the protocols between threads are made of. Under `--cfg loom` they are loom's, so
//! the model checker runs the code that ships.

#[cfg(not(loom))]
pub use {
    core::{
        cell::Cell,
        sync::atomic::{AtomicBool, AtomicU8, AtomicUsize},
    },
    futex::Lock,
};
#[cfg(loom)]
pub use {
    loom::{
        cell::Cell,
        sync::atomic::{AtomicBool, AtomicU8, AtomicUsize},
    },
    modelled::Lock,
};

#[cfg(not(loom))]
mod futex {
    use crate::os::{arch::thread_identity, call};
    use core::{
        cell::UnsafeCell,
        ops::{Deref, DerefMut},
        sync::atomic::{
            AtomicU32, AtomicUsize,
            Ordering::{Acquire, Relaxed, Release},
        },
    };

    const OPEN: u32 = 0;
    const HELD: u32 = 1;
    const AWAITED: u32 = 2;

    pub struct Lock<T> {
        state: AtomicU32,
        /// The thread that holds the lock across `fork`. Other libraries' fork handlers run on it meanwhile, and may
        /// allocate.
        forker: AtomicUsize,
        value: UnsafeCell<T>,
    }

    // SAFETY: the lock gives the value to one thread at a time, and the runtime keeps nothing in one that is tied to a
    // thread.
    unsafe impl<T> Sync for Lock<T> {}

    impl<T> Lock<T> {
        pub const fn new(value: T) -> Self {
            Self { state: AtomicU32::new(OPEN), forker: AtomicUsize::new(0), value: UnsafeCell::new(value) }
        }

        #[inline]
        pub fn lock(&self) -> Guard<'_, T> {
            let taken = self.state.compare_exchange(OPEN, HELD, Acquire, Relaxed).is_ok() || self.wait();
            Guard { lock: self, taken }
        }

        /// False if this thread holds the lock for `fork` already.
        #[cold]
        fn wait(&self) -> bool {
            if self.forker.load(Relaxed) == thread_identity() {
                return false;
            }
            for _ in 0..200 {
                core::hint::spin_loop();
                if self.state.load(Relaxed) == OPEN && self.state.compare_exchange(OPEN, HELD, Acquire, Relaxed).is_ok()
                {
                    return true;
                }
            }
            while self.state.swap(AWAITED, Acquire) != OPEN {
                self.futex(libc::FUTEX_WAIT, AWAITED);
            }
            true
        }

        #[inline]
        fn unlock(&self) {
            if self.state.swap(OPEN, Release) == AWAITED {
                self.futex(libc::FUTEX_WAKE, 1);
            }
        }

        fn futex(&self, operation: i32, value: u32) {
            let operation = (operation | libc::FUTEX_PRIVATE_FLAG) as usize;
            // SAFETY: the kernel only reads the state. An early return is harmless, as waiters look again.
            let _ = unsafe { call(libc::SYS_futex, [self.state.as_ptr() as usize, operation, value as usize, 0]) };
        }

        pub fn hold_for_fork(&self) {
            core::mem::forget(self.lock());
            self.forker.store(thread_identity(), Relaxed);
        }

        /// Ends `hold_for_fork`, in the parent and in the child.
        pub fn release_after_fork(&self) {
            self.forker.store(0, Relaxed);
            self.unlock();
        }
    }

    pub struct Guard<'a, T> {
        lock: &'a Lock<T>,
        taken: bool,
    }

    impl<T> Deref for Guard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            // SAFETY: this thread holds the lock, and the runtime never takes a lock twice.
            unsafe { &*self.lock.value.get() }
        }
    }

    impl<T> DerefMut for Guard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            // SAFETY: as in `deref`.
            unsafe { &mut *self.lock.value.get() }
        }
    }

    impl<T> Drop for Guard<'_, T> {
        fn drop(&mut self) {
            if self.taken {
                self.lock.unlock();
            }
        }
    }
}

#[cfg(loom)]
mod modelled {
    pub struct Lock<T>(loom::sync::Mutex<T>);

    impl<T> Lock<T> {
        pub fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
            self.0.lock().expect("no thread has failed")
        }
    }
}
