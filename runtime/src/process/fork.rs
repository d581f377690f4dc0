//! `fork`, with no lock held across it.
//!
//! glibc takes locks of its own after the fork handlers have run: those of the handler list, the name service, `popen` and
//! the streams. Threads allocate while they hold these, and no preloaded library can take them all first. So nothing that
//! another thread needs is locked here, and the child mends what it finds half done.
//!
//! The kernel stops each thread at its first write to memory that has been copied, so the child sees every thread at some
//! one point of its work. What an open lock guards is then in order.

use super::{
    background, local,
    quarantine::Quarantine,
    state::{PROCESS, REBINDING},
};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use heapfit_interpose::Symbol;

type Hook = extern "C" fn();

/// Handlers run in the child in the order in which they were registered, so ours are registered before any others.
/// The constructor alone is too late where another library runs first, as libpthread does before glibc 2.34.
pub fn register_handlers() {
    /// What `pthread_atfork` calls. Handlers that belong to no module stay until the process ends.
    static REGISTER: Symbol = Symbol::in_libc(c"__register_atfork");
    static IS_DONE: AtomicBool = AtomicBool::new(false);
    if IS_DONE.swap(true, Relaxed) {
        return;
    }
    // SAFETY: that is the function's signature, and the library is never unloaded.
    unsafe {
        if let Some(register) = REGISTER.function::<unsafe extern "C" fn(Hook, Hook, Hook, usize) -> i32>() {
            register(before, in_parent, in_child, 0);
        }
    }
}

/// The child needs this thread's heap, so no other may be visiting it.
extern "C" fn before() {
    local::heap().inspect(|heap| heap.gate.bar_visitors());
}

extern "C" fn in_parent() {
    local::heap().inspect(|heap| heap.gate.admit_visitors());
}

/// The other threads' heaps look like those of sleeping threads, and the ones that were in mid-call are never visited.
extern "C" fn in_child() {
    let Some(process) = PROCESS.get() else { return };
    if let Some(heap) = local::heap() {
        heap.gate.recover_own();
    }
    process.shared.recover();
    process.quarantine.as_ref().inspect(|quarantine| quarantine.recover(Quarantine::forget));
    process.contexts.as_ref().inspect(|contexts| contexts.ballot.recover(|_| ()));
    REBINDING.recover(|_| ());
    background::after_fork(process);
}
