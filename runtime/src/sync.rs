//! Cells, atomics and the lock that the protocols between threads are made of. Under `--cfg loom` they are loom's, so
//! the model checker runs the code that ships.

#[cfg(not(loom))]
pub use {
    crate::os::barrier::{heavy_barrier, light_barrier},
    core::{
        cell::Cell,
        sync::atomic::{AtomicBool, AtomicUsize},
    },
    futex::Lock,
};
#[cfg(loom)]
pub use {
    loom::{
        cell::Cell,
        sync::atomic::{AtomicBool, AtomicUsize},
    },
    modelled::{Lock, barrier as heavy_barrier, barrier as light_barrier},
};

#[cfg(not(loom))]
mod futex {
    use crate::os::{arch::thread_identity, call};
    use core::{
        cell::UnsafeCell,
        ops::{Deref, DerefMut},
        sync::atomic::{
            AtomicUsize,
            Ordering::{Acquire, Relaxed, Release},
        },
    };

    const OPEN: usize = 0;
    const AWAITED: usize = 1;

    pub struct Lock<T> {
        /// The holder's identity, which is even, and `AWAITED`.
        state: AtomicUsize,
        /// Only the holder writes it.
        times_taken: AtomicUsize,
        value: UnsafeCell<T>,
    }

    // SAFETY: the lock gives the value to one thread at a time, and the runtime keeps nothing in one that is tied to a
    // thread.
    unsafe impl<T> Sync for Lock<T> {}

    impl<T> Lock<T> {
        pub const fn new(value: T) -> Self {
            Self { state: AtomicUsize::new(OPEN), times_taken: AtomicUsize::new(0), value: UnsafeCell::new(value) }
        }

        #[inline]
        pub fn lock(&self) -> Guard<'_, T> {
            self.try_lock().unwrap_or_else(|| self.wait())
        }

        #[inline]
        pub fn try_lock(&self) -> Option<Guard<'_, T>> {
            self.take(thread_identity())
        }

        #[inline]
        fn take(&self, state: usize) -> Option<Guard<'_, T>> {
            self.state.compare_exchange(OPEN, state, Acquire, Relaxed).ok()?;
            self.times_taken.store(self.times_taken() + 1, Relaxed);
            Some(Guard(self))
        }

        pub fn times_taken(&self) -> usize {
            self.times_taken.load(Relaxed)
        }

        #[cold]
        fn wait(&self) -> Guard<'_, T> {
            for _ in 0..200 {
                core::hint::spin_loop();
                if let Some(guard) = (self.state.load(Relaxed) == OPEN).then(|| self.try_lock()).flatten() {
                    return guard;
                }
            }
            loop {
                // Others may be asleep, so a thread that has waited wakes the next in any case.
                if let Some(guard) = self.take(thread_identity() | AWAITED) {
                    return guard;
                }
                let mark = |state| (state != OPEN).then_some(state | AWAITED);
                if let Ok(state) = self.state.fetch_update(Relaxed, Relaxed, mark) {
                    self.futex(libc::FUTEX_WAIT, (state | AWAITED) as u32);
                }
            }
        }

        /// The kernel looks at the state's low half.
        fn futex(&self, operation: i32, value: u32) {
            const { assert!(cfg!(target_endian = "little")) };
            let operation = (operation | libc::FUTEX_PRIVATE_FLAG) as usize;
            // SAFETY: the kernel only reads the state. An early return is harmless, as waiters look again.
            let _ = unsafe { call(libc::SYS_futex, [self.state.as_ptr() as usize, operation, value as usize, 0]) };
        }

        pub fn is_held_here(&self) -> bool {
            self.state.load(Relaxed) & !AWAITED == thread_identity()
        }

        /// For the child of a `fork`. If a thread that no longer exists held the lock, `mend` gets the value as that thread
        /// left it, and the lock opens. The calling thread holds it only if it forked from a signal handler, and then
        /// finishes its work afterwards.
        pub fn recover(&self, mend: impl FnOnce(&mut T)) {
            if self.state.load(Relaxed) != OPEN && !self.is_held_here() {
                mend(&mut Guard(self));
            }
        }
    }

    pub struct Guard<'a, T>(&'a Lock<T>);

    impl<T> Deref for Guard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            // SAFETY: this thread holds the lock, and the runtime never takes a lock twice.
            unsafe { &*self.0.value.get() }
        }
    }

    impl<T> DerefMut for Guard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            // SAFETY: as in `deref`.
            unsafe { &mut *self.0.value.get() }
        }
    }

    impl<T> Drop for Guard<'_, T> {
        #[inline]
        fn drop(&mut self) {
            if self.0.state.swap(OPEN, Release) & AWAITED != 0 {
                self.0.futex(libc::FUTEX_WAKE, 1);
            }
        }
    }
}

#[cfg(loom)]
mod modelled {
    use loom::sync::{Mutex, MutexGuard, atomic};

    pub fn barrier() {
        atomic::fence(atomic::Ordering::SeqCst);
    }

    pub struct Lock<T>(Mutex<T>);

    impl<T> Lock<T> {
        pub fn new(value: T) -> Self {
            Self(Mutex::new(value))
        }

        pub fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().expect("no thread has failed")
        }

        pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }

        pub fn times_taken(&self) -> usize {
            0
        }

        /// The models never fork.
        pub fn is_held_here(&self) -> bool {
            false
        }

        pub fn recover(&self, _mend: impl FnOnce(&mut T)) {}
    }
}
