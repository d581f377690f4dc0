//! What each thread keeps in its own storage.

use crate::{
    os::arch::{THREAD_WORDS, set_thread_word, thread_word, thread_word_address},
    slabs::{Heap, Latch},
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

pub fn set_heap(heap: &'static Heap) {
    set_thread_word::<HEAP>(heap.address());
    set_thread_word::<LATCH>(heap.address());
}

/// For a thread whose key destructor runs.
pub fn drop_heap() {
    set_thread_word::<LATCH>(thread_word_address(SPARE_LATCH));
    set_thread_word::<HEAP>(0);
    set_thread_word::<LATE_FREES>(1);
}
