//! A thread's tie to its heap: its first call, each call that leaves the fast paths, and its end.

use super::{PROCESS, Process, background};
use crate::{
    os::arch::{THREAD_WORDS, set_thread_word, thread_word, thread_word_address},
    slabs::{Heap, Latch},
};
use core::{
    ffi::c_void,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

// The thread's words.
/// The latch of its heap, or one that admits nothing.
const LATCH: usize = 0;
const HEAP: usize = 1;
/// One more than the frees since the thread's key destructor has run, and zero before.
const LATE_FREES: usize = 2;
/// From here on, a latch for a thread with no heap. The one that threads start with would pass between their cores.
const SPARE_LATCH: usize = 3;
const _: () = assert!(size_of::<Latch>() <= (THREAD_WORDS - SPARE_LATCH) * size_of::<usize>());

/// The C library frees a few blocks after the last destructor, which are not worth a heap.
const FEW_LATE_FREES: usize = 32;

const NO_KEY: u32 = u32::MAX;
static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

#[inline(always)]
pub fn latch() -> &'static Latch {
    // SAFETY: the word leads to a heap's latch or to zeroed words, which outlive the thread's calls.
    unsafe { &*(thread_word::<LATCH>() as *const Latch) }
}

/// Ends what a fast path has begun, at the start of a general one.
#[inline]
pub fn leave_fast_path() {
    latch().leave();
    if heap().is_none() {
        set_thread_word::<LATCH>(thread_word_address(SPARE_LATCH));
    }
}

pub fn heap() -> Option<&'static Heap> {
    // SAFETY: the word is zero or a heap's address.
    Some(thread_word::<HEAP>()).filter(|&address| address != 0).map(|address| unsafe { Heap::at(address) })
}

/// Whether a free should do without a heap.
pub fn is_ending() -> bool {
    let count = thread_word::<LATE_FREES>();
    let is_ending = heap().is_none() && (1..=FEW_LATE_FREES).contains(&count);
    if is_ending {
        set_thread_word::<LATE_FREES>(count + 1);
    }
    is_ending
}

/// Runs `work` on the thread's heap, which it gets now if need be. `work` must not call another library.
#[inline]
pub fn with_heap<T>(process: &'static Process, work: impl FnOnce(&'static Heap) -> T) -> Option<T> {
    let heap = heap().or_else(|| attach(process))?;
    if heap.gate.enter() {
        heap.wake_up();
    }
    let outcome = work(heap);
    finish_call(process, heap);
    Some(outcome)
}

/// Ends a call that has left the fast paths, and may have freed slabs or let much time pass.
#[inline]
pub fn finish_call(process: &Process, heap: &Heap) {
    heap.keep_time();
    process.shared.spans.settle();
    background::consider(process);
    heap.gate.latch.leave();
}

/// A thread that allocates in a destructor after ours gets a heap again. If no further round of destructors follows, its
/// lifeline tells when it has gone.
#[cold]
fn attach(process: &'static Process) -> Option<&'static Heap> {
    // SAFETY: the heap's last thread has let go or is dead, and the registry's lock keeps out those who would test it.
    let heap = process.shared.adopt(|heap| unsafe { heap.lifeline.hold() })?;
    heap.gate.set_rights(Some(process.rights));
    set_thread_word::<HEAP>(heap.address());
    set_thread_word::<LATCH>(heap.address());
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
    set_thread_word::<LATCH>(thread_word_address(SPARE_LATCH));
    set_thread_word::<HEAP>(0);
    set_thread_word::<LATE_FREES>(1);
    heap.lifeline.let_go();
    process.shared.park(heap);
    process.shared.spans.settle();
    background::consider(process);
}

pub fn create_key() {
    let mut key = NO_KEY;
    // SAFETY: the function stays loaded, as the library is never unloaded.
    if unsafe { libc::pthread_key_create(&mut key, Some(detach)) } == 0 {
        KEY.store(key, Relaxed);
    }
}
