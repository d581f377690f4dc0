//! A thread that the C library does not know of.
//!
//! `pthread_create` cannot be called from an allocator: it takes locks under which glibc calls `free`. It would also cost a
//! program with one thread its lock-free stdio and reference counts. This thread has no thread-local storage, takes no
//! signal, and does not count when glibc decides that the last thread has ended.

use super::{
    arch, call, nap,
    pages::{Advice, Kernel, Pages},
    wait,
};
use core::sync::atomic::{
    AtomicU32, AtomicUsize,
    Ordering::{Relaxed, SeqCst},
};

const STACK: usize = 128 << 10;
const STARTING: u32 = u32::MAX;

pub struct Helper {
    /// The thread's id. The kernel writes it, and clears it once the thread has left its stack.
    id: AtomicU32,
    last_id: AtomicU32,
    stack: AtomicUsize,
}

pub fn process_id() -> usize {
    // SAFETY: `getpid` has no effect.
    unsafe { call(libc::SYS_getpid, []) }.unwrap_or(0)
}

impl Helper {
    pub const fn new() -> Self {
        Self { id: AtomicU32::new(0), last_id: AtomicU32::new(0), stack: AtomicUsize::new(0) }
    }

    #[inline]
    pub fn exists(&self) -> bool {
        self.id.load(SeqCst) != 0
    }

    /// Starts the thread, unless it exists or `is_allowed` says no. False if the kernel refuses.
    pub fn start(&'static self, work: extern "C" fn(), is_allowed: impl FnOnce() -> bool) -> bool {
        if self.id.compare_exchange(0, STARTING, SeqCst, Relaxed).is_err() {
            return true;
        }
        let outcome = is_allowed().then(|| self.spawn(work));
        match outcome {
            Some(Some(id)) => self.last_id.store(id, Relaxed),
            _ => self.id.store(0, SeqCst),
        }
        outcome != Some(None)
    }

    fn spawn(&'static self, work: extern "C" fn()) -> Option<u32> {
        if self.stack.load(Relaxed) == 0 {
            let stack = Kernel.map(0, STACK, 1)?;
            Kernel.advise(stack, Advice::SmallPages);
            self.stack.store(stack.end(), Relaxed);
        }
        // The thread inherits the mask, and so never sees a signal.
        let (all, mut before) = (u64::MAX, 0u64);
        // SAFETY: the masks are as long as stated, and the caller's is put back. No thread is on the stack, as `id` was zero.
        unsafe {
            let set_mask =
                |new: usize, old: usize| call(libc::SYS_rt_sigprocmask, [libc::SIG_SETMASK as usize, new, old, 8]);
            set_mask(&raw const all as usize, &raw mut before as usize).ok()?;
            let id = arch::start_thread(self.stack.load(Relaxed), self.id.as_ptr(), work);
            let _ = set_mask(&raw const before as usize, 0);
            u32::try_from(id).ok()
        }
    }

    /// Waits until the kernel no longer counts the thread, which has been told to end, or for about that long.
    pub fn join(&self, most_ms: u64) {
        let mut left = most_ms;
        while let id @ 1.. = self.id.load(SeqCst)
            && left > 0
        {
            let _ = wait(&self.id, id, 1);
            left -= 1;
        }
        let id = self.last_id.swap(0, Relaxed) as usize;
        // SAFETY: signal zero is never sent.
        let is_counted = || id != 0 && unsafe { call(libc::SYS_tgkill, [process_id(), id, 0]) }.is_ok();
        // The thread stays in its group for a moment after its id is cleared, and a little longer than it can be found.
        (0..left.min(1000)).take_while(|_| is_counted()).for_each(|_| nap(1));
        if id != 0 {
            nap(1);
        }
    }

    /// In the child of a `fork`, which has no such thread.
    pub fn forget(&self) {
        self.id.store(0, Relaxed);
        self.last_id.store(0, Relaxed);
    }
}
