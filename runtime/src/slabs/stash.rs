//! The empty slabs that a thread keeps to itself, so that steady traffic takes no process-wide lock.
//!
//! A heap earns room for one more each time that a bin has to take back what it has just released. The room comes out of
//! a budget for the whole process, and returns there when slabs have gone unused.

use super::{bin::Bin, heap::Heap, slab::Slab};
use crate::{
    spans::{NO_OWNER, Terms},
    sync::Cell,
};
use core::sync::atomic::{
    AtomicUsize,
    Ordering::{Relaxed, Release},
};

const MOST_FOR_A_HEAP: usize = 4 << 20;
const MOST_IN_ALL: usize = 32 << 20;

/// Both in bytes.
#[derive(Default)]
pub struct Stash {
    held: Cell<usize>,
    room: Cell<usize>,
}

pub struct Budget {
    is_open: bool,
    most: AtomicUsize,
    granted: AtomicUsize,
}

impl Budget {
    pub fn new(is_open: bool, terms: Terms) -> Self {
        let budget = Self { is_open, most: AtomicUsize::new(0), granted: AtomicUsize::new(0) };
        budget.amend(terms);
        budget
    }

    pub fn amend(&self, terms: Terms) {
        self.most
            .store(if self.is_open { MOST_IN_ALL.min(terms.retain.min(terms.allowance()) / 2) } else { 0 }, Relaxed);
    }

    /// Whether the terms are generous enough for threads to keep medium blocks and large caches as well.
    pub fn is_ample(&self) -> bool {
        self.most.load(Relaxed) >= MOST_IN_ALL / 4
    }

    fn grant(&self, bytes: usize) -> bool {
        let add = |granted: usize| Some(granted + bytes).filter(|&total| total <= self.most.load(Relaxed));
        self.granted.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    fn take_back(&self, bytes: usize) {
        let _ = self.granted.fetch_update(Relaxed, Relaxed, |granted| Some(granted.saturating_sub(bytes)));
    }

    /// In the child of a `fork`, where the other threads will return nothing.
    pub fn recover(&self) {
        self.granted.store(0, Relaxed);
    }
}

impl Heap {
    /// Takes an empty slab that is in no list.
    pub(super) fn release(&self, slab: Slab) {
        let (bin, stash, schedule) = (self.bin(slab.bin_id()), &self.stash, &self.shared.schedule);
        schedule.note_slack(slab.bytes());
        let is_grown = || slab.bytes() >= self.shared.classes.spec(slab.bin_id()).slab_bytes / 2;
        if stash.held.get() + slab.bytes() <= stash.room.get() && !slab.is_sparse() && is_grown() {
            slab.stamp.set(schedule.stamp());
            stash.held.set(stash.held.get() + slab.bytes());
            return bin.empty.push(slab);
        }
        bin.has_released.set(true);
        self.hand_over(slab, false);
    }

    fn hand_over(&self, slab: Slab, is_idle: bool) {
        slab.owner.store(NO_OWNER, Release);
        // SAFETY: callers have found the slab empty, and taken it out of their bin.
        unsafe { if is_idle { self.shared.dismantle(slab, true) } else { self.shared.give_slab(slab) } }
    }

    pub(super) fn unstash(&self, bin: &Bin) -> Option<Slab> {
        let slab = bin.empty.pop_newest()?;
        self.stash.held.set(self.stash.held.get() - slab.bytes());
        slab.reset();
        Some(slab)
    }

    /// The bin is about to take a slab of `bytes` from the shared heap.
    pub(super) fn note_miss(&self, bin: &Bin, bytes: usize) {
        let room = self.stash.room.get() + bytes;
        if bin.has_released.replace(false) && room <= MOST_FOR_A_HEAP && self.shared.budget.grant(bytes) {
            self.stash.room.set(room);
        }
    }

    /// Gives up the bin's stashed slabs. With a time, only those that were stashed before it.
    pub(super) fn evict_stashed(&self, bin: &Bin, stashed_by: Option<u64>) {
        while let Some(slab) = bin.empty.oldest().filter(|slab| stashed_by.is_none_or(|time| slab.is_older_than(time)))
        {
            bin.empty.remove(slab);
            self.stash.held.set(self.stash.held.get() - slab.bytes());
            self.hand_over(slab, stashed_by.is_some());
        }
    }

    /// The same for all bins. The room that this leaves empty goes back to the budget.
    pub(super) fn shrink_stash(&self, stashed_by: Option<u64>) {
        let before = self.stash.held.get();
        self.bins().take_while(|_| self.stash.held.get() > 0).for_each(|bin| self.evict_stashed(bin, stashed_by));
        let spare = if stashed_by.is_some() { before - self.stash.held.get() } else { self.stash.room.get() };
        if spare > 0 {
            self.stash.room.set(self.stash.room.get() - spare);
            self.shared.budget.take_back(spare);
        }
    }

    pub fn stashed_bytes(&self) -> usize {
        self.stash.held.get()
    }
}
