//! `background_thread: true`: a thread that gives memory back while the program makes no calls.
//!
//! It starts when much has been freed, and ends once all of that is due and done. It also ends before each call that a
//! second thread would spoil, and does not start again in a program that prepares a seccomp filter.

use super::{
    local,
    state::{PROCESS, Process},
};
use crate::os::{
    self, files,
    helper::{Helper, process_id},
};
use core::sync::atomic::{
    AtomicU32, AtomicUsize,
    Ordering::{Relaxed, SeqCst},
};

/// The length of one stint, which is how long the thread can take to notice that it has to end.
const STINT_MS: u64 = 4;

static HELPER: Helper = Helper::new();
/// The calls in progress that want no such thread.
static PAUSES: AtomicU32 = AtomicU32::new(0);
/// The process that may have the thread, or zero. A child that no fork handler has seen may share its memory.
static HOME: AtomicUsize = AtomicUsize::new(0);

/// Allows the thread in this process.
pub(super) fn allow() {
    HOME.store(process_id(), Relaxed);
}

/// Starts the thread if there is work for it. The caller holds no lock.
#[inline]
pub(super) fn consider(process: &Process) {
    if HOME.load(Relaxed) != 0 && process.shared.schedule.has_slack() && !HELPER.exists() {
        start();
    }
}

#[cold]
fn start() {
    let is_allowed = || PAUSES.load(SeqCst) == 0 && HOME.load(Relaxed) == process_id();
    if files::is_sandboxed() || !HELPER.start(run, is_allowed) {
        HOME.store(0, Relaxed);
    }
}

/// This thread has no thread-local storage, so nothing here may use the thread's words or call the C library.
extern "C" fn run() {
    let Some(Process { shared, .. }) = PROCESS.get() else { return };
    // SAFETY: the name ends in a zero.
    let _ = unsafe { os::call(libc::SYS_prctl, [libc::PR_SET_NAME as usize, c"heapfit".as_ptr() as usize]) };
    let Some(heap) = shared.adopt_for_helper() else { return };
    let (schedule, mut last_slack) = (&shared.schedule, os::milliseconds());
    loop {
        let now = os::milliseconds();
        if schedule.take_slack() {
            last_slack = now;
        }
        heap.work(now, STINT_MS);
        shared.spans.settle();
        // One wait finds a thread asleep, and what is taken from it has to go unused for another.
        let is_done = now > last_slack + 2 * schedule.wait() + 6 * schedule.step() && !shared.has_backlog();
        if is_done && !schedule.has_slack() {
            break;
        }
        let _ =
            os::wait(&PAUSES, 0, schedule.due().saturating_sub(os::milliseconds()).clamp(STINT_MS, schedule.step()));
        if PAUSES.load(SeqCst) != 0 {
            schedule.note_unfinished();
            break;
        }
    }
    shared.park(heap);
}

/// Runs `call` in a process that has no background thread.
pub fn without_background_thread<T>(call: impl FnOnce() -> T) -> T {
    let is_home = stop();
    let outcome = call();
    if is_home {
        PAUSES.fetch_sub(1, SeqCst);
        PROCESS.get().inspect(|process| consider(process));
    }
    outcome
}

/// Ends the thread. The next call to the allocator may start it again.
pub fn interrupt_background_thread() {
    if stop() {
        PAUSES.fetch_sub(1, SeqCst);
    }
}

/// True if it has added a pause.
fn stop() -> bool {
    // Once the sandbox is entered, even `getpid` may be forbidden.
    let home = HOME.load(Relaxed);
    if home == 0 || files::is_sandboxed() && !HELPER.exists() || home != process_id() {
        return false;
    }
    PAUSES.fetch_add(1, SeqCst);
    os::wake(&PAUSES);
    // A signal handler may have interrupted the allocator in a lock that the thread is waiting for.
    HELPER.join(if local::latch().is_busy() { 1000 } else { u64::MAX });
    true
}

/// In the child of a `fork`. It has its parent's free memory to give back, unless it is about to `exec`.
pub(super) fn after_fork(process: &Process) {
    if HOME.load(Relaxed) != 0 && !files::is_sandboxed() {
        if HELPER.exists() {
            process.shared.schedule.note_unfinished();
        }
        HELPER.forget();
        PAUSES.store(0, Relaxed);
        allow();
        consider(process);
    }
}
