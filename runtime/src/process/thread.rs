//! A thread's tie to its heap: its first call, its end, and `fork`.

use super::{PROCESS, Process};
use crate::{
    os::arch::{set_thread_word, thread_word},
    slabs::{Heap, LARGEST_CLASS},
};
use core::{
    ffi::c_void,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};
use heapfit_interpose::Symbol;

// The thread's words.
/// Smaller requests go straight to their class.
const PLAIN_LIMIT: usize = 0;
/// Smaller requests go to their class or to a pool of their site. At most one of the two limits is set.
const SITED_LIMIT: usize = 1;
/// The heap, if the fast paths may use it.
const FAST_HEAP: usize = 2;
const HEAP: usize = 3;
/// Set once the thread's key destructor has run.
const ENDED: usize = 4;
/// Set while the thread holds the locks for `fork`.
const FORKING: usize = 5;

const NO_KEY: u32 = u32::MAX;
static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

#[inline(always)]
pub fn plain_limit() -> usize {
    thread_word::<PLAIN_LIMIT>()
}

#[inline(always)]
pub fn sited_limit() -> usize {
    thread_word::<SITED_LIMIT>()
}

#[inline(always)]
pub fn fast_heap() -> usize {
    thread_word::<FAST_HEAP>()
}

pub fn heap() -> Option<&'static Heap> {
    // SAFETY: the word is zero or a heap's address.
    Some(thread_word::<HEAP>()).filter(|&address| address != 0).map(|address| unsafe { Heap::at(address) })
}

/// The thread's heap, which it gets now if need be, unless it has ended.
pub fn lasting_heap(process: &'static Process) -> Option<&'static Heap> {
    heap().or_else(|| (thread_word::<ENDED>() == 0).then(|| attach(process))?)
}

/// Runs `work` on the thread's heap. Destructors that run after ours borrow one for the call.
pub fn with_heap<T>(process: &'static Process, work: impl FnOnce(&Heap) -> Option<T>) -> Option<T> {
    let own = lasting_heap(process);
    let heap = own.or_else(|| process.shared.adopt(|_| ()))?;
    let outcome = work(heap);
    if own.is_none() {
        process.shared.park(heap);
    }
    outcome
}

#[cold]
fn attach(process: &'static Process) -> Option<&'static Heap> {
    // SAFETY: the heap's last thread has let go or is dead, and the registry's lock keeps out those who would test it.
    let heap = process.shared.adopt(|heap| unsafe { heap.lifeline.hold() })?;
    set_thread_word::<HEAP>(heap.address());
    if !process.is_watched() {
        set_thread_word::<FAST_HEAP>(heap.address());
        match process.sites {
            Some(_) => set_thread_word::<SITED_LIMIT>(LARGEST_CLASS + 1),
            None => set_thread_word::<PLAIN_LIMIT>(LARGEST_CLASS + 1),
        }
    }
    // Last, because it allocates when the key is not among the first 32.
    let key = KEY.load(Relaxed);
    if key != NO_KEY {
        // SAFETY: the key exists, and its value is only a mark.
        unsafe { libc::pthread_setspecific(key, heap.address() as *const c_void) };
    }
    Some(heap)
}

extern "C" fn detach(_mark: *mut c_void) {
    let (Some(process), Some(heap)) = (PROCESS.get(), heap()) else { return };
    set_thread_word::<PLAIN_LIMIT>(0);
    set_thread_word::<SITED_LIMIT>(0);
    set_thread_word::<FAST_HEAP>(0);
    set_thread_word::<HEAP>(0);
    set_thread_word::<ENDED>(1);
    heap.lifeline.let_go();
    process.shared.park(heap);
}

/// What `pthread_atfork` calls. Handlers that belong to no module stay until the process ends.
static REGISTER_AT_FORK: Symbol = Symbol::in_libc(c"__register_atfork");

type Hook = extern "C" fn();

/// Fork handlers run in the reverse of the order in which they were registered, so registering early makes ours take
/// the allocator's locks after every other library has taken its own.
pub fn register_hooks() {
    let mut key = NO_KEY;
    // SAFETY: the functions stay loaded, as the library is never unloaded.
    unsafe {
        if libc::pthread_key_create(&mut key, Some(detach)) == 0 {
            KEY.store(key, Relaxed);
        }
        if let Some(register) = REGISTER_AT_FORK.function::<unsafe extern "C" fn(Hook, Hook, Hook, usize) -> i32>() {
            register(before_fork, in_parent, in_child, 0);
        }
    }
}

// glibc's `fork` takes the recursive lock on its list of streams after the handlers have run, and a thread that holds
// it may be waiting for the allocator. So that lock has to come first, as it does with glibc's own allocator.
fn call(name: &'static core::ffi::CStr) {
    // SAFETY: these functions take and give nothing.
    unsafe { Symbol::in_libc(name).function::<Hook>() }.inspect(|function| function());
}

/// A lone thread needs no locks, and may hold one already if it forks from a signal handler.
fn process_to_lock() -> Option<&'static Process> {
    // SAFETY: glibc writes the flag only from the process's one thread, when that makes a second.
    PROCESS.get().filter(|_| {
        Symbol::first(c"__libc_single_threaded").address().is_none_or(|flag| unsafe { *(flag as *const u8) } == 0)
    })
}

extern "C" fn before_fork() {
    let Some(process) = process_to_lock() else { return };
    call(c"_IO_list_lock");
    if let Some(quarantine) = &process.quarantine {
        quarantine.hold_for_fork();
    }
    process.shared.registry.hold_for_fork();
    process.shared.central.hold_for_fork();
    set_thread_word::<FORKING>(1);
}

extern "C" fn in_parent() {
    if release_locks() {
        call(c"_IO_list_unlock");
    }
}

/// The other threads' heaps may have been in mid-call. They are never parked or found dead, so no one uses them again.
extern "C" fn in_child() {
    if release_locks() {
        call(c"_IO_list_resetlock");
    }
}

/// True if `before_fork` had taken them.
fn release_locks() -> bool {
    let Some(process) = PROCESS.get().filter(|_| thread_word::<FORKING>() != 0) else { return false };
    set_thread_word::<FORKING>(0);
    process.shared.central.release_after_fork();
    process.shared.registry.release_after_fork();
    if let Some(quarantine) = &process.quarantine {
        quarantine.release_after_fork();
    }
    true
}
