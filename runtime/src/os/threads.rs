//! Telling that a thread has ended, whether or not it says so.
//!
//! Before glibc 2.34 these functions are in libpthread, which a program may load late or never. So they are looked up, and
//! not linked.

use core::{
    cell::UnsafeCell,
    ffi::{c_int, c_void},
    mem::MaybeUninit,
    sync::atomic::{
        AtomicBool, AtomicU32,
        Ordering::{Acquire, Relaxed, Release},
    },
};
use heapfit_interpose::Symbol;

// glibc's own functions. They are called under a lock, and a library that wraps them may allocate.
static INIT_ATTRIBUTES: Symbol = Symbol::in_libc(c"pthread_mutexattr_init");
static SET_ROBUST: Symbol = Symbol::in_libc(c"pthread_mutexattr_setrobust");
static INIT: Symbol = Symbol::in_libc(c"pthread_mutex_init");
static TRY_LOCK: Symbol = Symbol::in_libc(c"pthread_mutex_trylock");
static UNLOCK: Symbol = Symbol::in_libc(c"pthread_mutex_unlock");
static CONSISTENT: Symbol = Symbol::in_libc(c"pthread_mutex_consistent");

static CREATE_KEY: Symbol = Symbol::in_libc(c"pthread_key_create");
static SET_KEY: Symbol = Symbol::in_libc(c"pthread_setspecific");

const NO_KEY: u32 = u32::MAX;
static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

type Destructor = extern "C" fn(*mut c_void);

/// Has `destructor` run at the end of each thread that has called `set_key`.
pub fn create_key(destructor: Destructor) {
    let mut key = NO_KEY;
    // SAFETY: the destructor stays loaded, as the library is never unloaded.
    if unsafe { call(&CREATE_KEY, &raw mut key, destructor as usize) } == 0 {
        let _ = KEY.compare_exchange(NO_KEY, key, Release, Relaxed);
    }
}

/// For each thread's first call. A second thread in a program that started without libpthread shows that it has come.
pub fn ensure_key(destructor: Destructor) {
    static HAS_HAD_A_THREAD: AtomicBool = AtomicBool::new(false);
    if KEY.load(Acquire) == NO_KEY && HAS_HAD_A_THREAD.swap(true, Relaxed) {
        for symbol in [&CONSISTENT, &TRY_LOCK, &INIT_ATTRIBUTES, &SET_ROBUST, &SET_KEY, &CREATE_KEY] {
            // SAFETY: libpthread is never unloaded. Another thread would have to unload a module in the few microseconds
            // that this takes once, and without it no thread would ever give its heap back.
            unsafe { symbol.look_again_in(b"libpthread.so.0") };
        }
        create_key(destructor);
    }
}

/// `mark` is not zero.
pub fn set_key(mark: usize) {
    let key = KEY.load(Acquire);
    // SAFETY: that is the function's signature, the key exists, and its value is only a mark.
    unsafe {
        if let Some(set) = SET_KEY.function::<unsafe extern "C" fn(u32, usize) -> c_int>().filter(|_| key != NO_KEY) {
            set(key, mark);
        }
    }
}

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
        let mut attributes = MaybeUninit::<libc::pthread_mutexattr_t>::zeroed();
        // SAFETY: the attributes are initialised before use; the mutex is idle, by the caller's promise, and never moves.
        unsafe {
            call(&INIT_ATTRIBUTES, attributes.as_mut_ptr(), 0);
            if call(&SET_ROBUST, attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST as usize) == 0 {
                call(&INIT, self.0.get(), attributes.as_ptr() as usize);
                call(&TRY_LOCK, self.0.get(), 0);
            }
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
