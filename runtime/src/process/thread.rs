//! A thread's tie to its heap: its first call, each call that leaves the fast paths, and its end.

use super::{
    background,
    local::{self, heap},
    state::{PROCESS, Process},
};
use crate::{os::threads, slabs::Heap};
use core::ffi::c_void;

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
    threads::ensure_key(detach);
    // SAFETY: the heap's last thread has let go or is dead, and the registry's lock keeps out those who would test it.
    let heap = process.shared.adopt(|heap| unsafe { heap.lifeline.hold() })?;
    heap.gate.set_rights(Some(process.rights));
    local::set_heap(heap);
    // Last, because it allocates when the key is not among the first 32.
    threads::set_key(heap.address());
    Some(heap)
}

extern "C" fn detach(_mark: *mut c_void) {
    let (Some(process), Some(heap)) = (PROCESS.get(), heap()) else { return };
    local::drop_heap();
    heap.lifeline.let_go();
    process.shared.park(heap);
    process.shared.spans.settle();
    background::consider(process);
}

/// At start-up, so that the key is among the first.
pub fn create_key() {
    threads::create_key(detach);
}
