//! Telling that a thread has ended without saying so.

use core::{cell::UnsafeCell, ffi::c_int, mem::MaybeUninit};
use heapfit_interpose::Symbol;

// glibc's own functions. They are called under a lock, and a library that wraps them may allocate.
static INIT_ATTRIBUTES: Symbol = Symbol::in_libc(c"pthread_mutexattr_init");
static SET_ROBUST: Symbol = Symbol::in_libc(c"pthread_mutexattr_setrobust");
static INIT: Symbol = Symbol::in_libc(c"pthread_mutex_init");
static TRY_LOCK: Symbol = Symbol::in_libc(c"pthread_mutex_trylock");
static UNLOCK: Symbol = Symbol::in_libc(c"pthread_mutex_unlock");
static CONSISTENT: Symbol = Symbol::in_libc(c"pthread_mutex_consistent");

/// # Safety
/// The function takes these arguments, or only the first.
unsafe fn call<T>(symbol: &Symbol, object: *mut T, second: usize) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        symbol.function::<unsafe extern "C" fn(*mut T, usize) -> c_int>().map_or(libc::ENOSYS, |it| it(object, second))
    }
}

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
        let mut attributes = MaybeUninit::<libc::pthread_mutexattr_t>::uninit();
        // SAFETY: the attributes are initialised before use; the mutex is idle, by the caller's promise, and never moves.
        unsafe {
            call(&INIT_ATTRIBUTES, attributes.as_mut_ptr(), 0);
            call(&SET_ROBUST, attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST as usize);
            call(&INIT, self.0.get(), attributes.as_ptr() as usize);
            call(&TRY_LOCK, self.0.get(), 0);
        }
    }

    pub fn let_go(&self) {
        // SAFETY: the mutex is initialised, and a robust one refuses any thread but its holder.
        unsafe { call(&UNLOCK, self.0.get(), 0) };
    }

    /// Whether the holder has ended. Says so once.
    pub fn is_cut(&self) -> bool {
        // SAFETY: the mutex is initialised, and is unlocked again if the attempt took it.
        unsafe {
            let outcome = call(&TRY_LOCK, self.0.get(), 0);
            if outcome == libc::EOWNERDEAD {
                call(&CONSISTENT, self.0.get(), 0);
            }
            if matches!(outcome, 0 | libc::EOWNERDEAD) {
                call(&UNLOCK, self.0.get(), 0);
            }
            outcome == libc::EOWNERDEAD
        }
    }
}
