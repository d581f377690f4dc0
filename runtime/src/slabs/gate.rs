//! How another thread gets at the heap of one that is asleep, with no atomic change on the fast paths.
//!
//! The owner marks the gate busy for the length of each call, and then reads the limits or the tag that its fast path needs
//! anyway. A visitor closes the gate, which makes those fail, runs a heavy barrier, and goes in only if the gate is not
//! busy. Either it sees the mark or the owner sees the closed gate. The owner's next call then waits for the visit to end.

use crate::sync::{AtomicBool, AtomicUsize, Lock, heavy_barrier, light_barrier};
use core::sync::atomic::{
    AtomicU32, AtomicU64,
    Ordering::{Acquire, Relaxed, Release, SeqCst},
};

/// What the fast paths may do while a gate is open. Smaller requests go straight to their class, or to the pool of their
/// site or context. At most one limit is above zero, and only if `frees` is set.
#[derive(Clone, Copy, Default)]
pub struct Rights {
    pub plain_limit: usize,
    pub sited_limit: usize,
    pub context_limit: usize,
    pub frees: bool,
    pub units: usize,
}

/// The words that the fast paths use. All zeroes admit nothing.
#[repr(C)]
pub struct Latch {
    pub(crate) is_busy: AtomicBool,
    is_closed: AtomicBool,
    pub plain_limit: AtomicUsize,
    pub sited_limit: AtomicUsize,
    pub context_limit: AtomicUsize,
    /// The heap's address if `free` may use it, and otherwise zero, which is no span's owner.
    pub tag: AtomicUsize,
    /// The part of the page map's window that `free` may look in.
    pub units: AtomicUsize,
}

impl Latch {
    #[inline(always)]
    pub fn mark_busy(&self) {
        self.is_busy.store(true, Relaxed);
        light_barrier();
    }

    #[inline(always)]
    pub fn leave(&self) {
        self.is_busy.store(false, Release);
    }

    pub fn is_busy(&self) -> bool {
        self.is_busy.load(Acquire)
    }

    fn admit(&self, rights: Rights) {
        self.plain_limit.store(rights.plain_limit, Relaxed);
        self.sited_limit.store(rights.sited_limit, Relaxed);
        self.context_limit.store(rights.context_limit, Relaxed);
        self.tag.store(if rights.frees { core::ptr::from_ref(self) as usize } else { 0 }, Relaxed);
        self.units.store(rights.units, Relaxed);
    }
}

#[derive(Clone, Copy)]
struct Closure {
    /// In milliseconds.
    since: u64,
    /// The heavy barriers that had begun by then.
    barriers: usize,
    is_emptied: bool,
}

#[derive(Default)]
struct Keeper {
    /// `None` while no thread owns the heap.
    rights: Option<Rights>,
    closure: Option<Closure>,
}

/// It starts its heap, so the three have one address.
#[repr(C)]
pub struct Gate {
    pub latch: Latch,
    /// When the owner last looked at the clock.
    pub(super) heard: AtomicU64,
    bars: AtomicU32,
    keeper: Lock<Keeper>,
}

/// Counts heavy barriers, so that one serves all the gates that were closed before it.
pub struct Barriers {
    begun: AtomicUsize,
    ended: AtomicUsize,
}

impl Barriers {
    pub fn new() -> Self {
        Self { begun: AtomicUsize::new(0), ended: AtomicUsize::new(0) }
    }

    fn ensure_one_after(&self, count: usize) {
        if self.ended.load(Acquire) <= count {
            let number = self.begun.fetch_add(1, SeqCst) + 1;
            heavy_barrier();
            self.ended.fetch_max(number, Release);
        }
    }
}

/// Why a thread wants to visit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Errand {
    /// To free what waits in the inbox.
    Collect,
    /// To take away all that the heap does not use, if the gate has been closed since this time.
    Empty { closed_by: u64 },
}

impl Gate {
    pub(super) fn new() -> Self {
        let (flag, word) = (|| AtomicBool::new(false), || AtomicUsize::new(0));
        let (plain_limit, sited_limit, context_limit, tag, units) = (word(), word(), word(), word(), word());
        Self {
            latch: Latch { is_busy: flag(), is_closed: flag(), plain_limit, sited_limit, context_limit, tag, units },
            heard: AtomicU64::new(0),
            bars: AtomicU32::new(0),
            keeper: Lock::new(Keeper::default()),
        }
    }

    /// For the thread that has adopted the heap, or with `None` is about to park it.
    pub fn set_rights(&self, rights: Option<Rights>) {
        let mut keeper = self.keeper.lock();
        *keeper = Keeper { rights, closure: None };
        self.latch.is_closed.store(false, Relaxed);
        self.latch.admit(rights.unwrap_or_default());
    }

    /// For an owner that may free, once the page map's window has grown.
    pub fn widen(&self, units: usize) {
        let keeper = &mut *self.keeper.lock();
        keeper.rights = keeper.rights.map(|rights| Rights { units, ..rights });
        self.latch.admit(keeper.rights.filter(|_| keeper.closure.is_none()).unwrap_or_default());
    }

    /// Starts a call of the owner's, which ends with `Latch::leave`. True if the gate had been closed.
    #[inline]
    pub fn enter(&self) -> bool {
        self.latch.mark_busy();
        let is_closed = self.latch.is_closed.load(Relaxed);
        if is_closed {
            self.reopen();
        }
        is_closed
    }

    #[cold]
    fn reopen(&self) {
        let mut keeper = self.keeper.lock();
        keeper.closure = None;
        self.latch.is_closed.store(false, Relaxed);
        self.latch.admit(keeper.rights.unwrap_or_default());
    }

    /// Sends the owner's next call to the general path.
    pub(super) fn close(&self, barriers: &Barriers, now: u64) {
        let keeper = self.keeper.try_lock();
        if let Some(mut keeper) = keeper.filter(|keeper| keeper.rights.is_some() && keeper.closure.is_none()) {
            self.latch.is_closed.store(true, Relaxed);
            self.latch.admit(Rights::default());
            // A change that adds nothing, so that a barrier with a higher number comes after the stores above.
            let barriers = barriers.begun.fetch_add(0, SeqCst);
            keeper.closure = Some(Closure { since: now, barriers, is_emptied: false });
        }
    }

    /// Runs `work` in the owner's place, if the gate is still closed and the owner is not in a call. Never waits for either.
    pub(super) fn visit(&self, barriers: &Barriers, errand: Errand, work: impl FnOnce()) {
        let is_due = |closure: &Closure| match errand {
            Errand::Collect => true,
            Errand::Empty { closed_by } => !closure.is_emptied && closure.since <= closed_by,
        };
        let Some(seen) = self.keeper.try_lock().and_then(|keeper| keeper.closure).filter(is_due) else { return };
        barriers.ensure_one_after(seen.barriers);
        let Some(mut keeper) = self.keeper.try_lock() else { return };
        if let Some(closure) = keeper.closure.as_mut().filter(|closure| closure.barriers <= seen.barriers)
            && !self.latch.is_busy()
            && self.bars.load(SeqCst) == 0
        {
            work();
            closure.is_emptied = errand != Errand::Collect;
        }
    }

    /// Has the next `Errand::Empty` come by again.
    pub(super) fn note_new_post(&self) {
        if let Some(closure) = self.keeper.try_lock().as_mut().and_then(|keeper| keeper.closure.as_mut()) {
            closure.is_emptied = false;
        }
    }

    /// For the owner: waits for a visit to end, and keeps further ones out until `admit_visitors`.
    pub fn bar_visitors(&self) {
        self.bars.fetch_add(1, SeqCst);
        // This may be a signal handler that has interrupted the owner in its own lock.
        if !self.keeper.is_held_here() {
            drop(self.keeper.lock());
        }
    }

    pub fn admit_visitors(&self) {
        let _ = self.bars.fetch_update(Relaxed, Relaxed, |bars| bars.checked_sub(1));
    }

    /// For the owner in the child of a `fork`, across which visitors were barred. One may have been closing the gate.
    pub fn recover_own(&self) {
        self.keeper.recover(|_| self.latch.is_closed.store(true, Relaxed));
        self.admit_visitors();
    }

    /// For any other heap in the child. One that has no owner was only being looked at. One that has may be half emptied, and
    /// is left alone for good.
    pub(super) fn recover(&self) {
        self.keeper.recover(|keeper| self.bars.store(keeper.rights.is_some().into(), Relaxed));
    }

    pub(super) fn is_barred(&self) -> bool {
        self.bars.load(Relaxed) != 0
    }
}
