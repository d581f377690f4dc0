//! A thread's heap: its bins, and what happens when one runs out or a slab fills or empties.

use super::{
    Shared,
    bin::Bin,
    classes::{BinId, slab_bytes},
    gate::Gate,
    post::{Inbox, Outbox},
    slab::{Block, Phase, Rare, Slab, WAKING_PART, double_free},
    upkeep::SLOW_PERIOD,
};
use crate::{
    os::{self, lifeline::Lifeline},
    spans::{NO_OWNER, UNIT},
    sync::Cell,
};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A heap looks for idle slabs each time it has taken this many new ones.
const SWEEP_INTERVAL: u32 = 16;

/// Where a bin that had run out got its next block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Supply {
    /// From the blocks that had been freed in its current slab.
    Reused,
    Added,
}

/// Its bins follow it in memory. A heap is never freed: when its thread ends it is parked for the next.
#[repr(C, align(64))]
pub struct Heap {
    pub gate: Gate,
    pub(super) inbox: Inbox,
    pub(super) shared: &'static Shared,
    pub(super) outbox: Outbox,
    slabs_taken: Cell<u32>,
    /// The frees in a current slab from one look at the clock to the next.
    pub(super) period: Cell<u32>,
    /// When the heap's own upkeep is next due.
    pub(super) due: Cell<u64>,
    /// While the heap is parked, the orphanage, which gets the slabs that come to have room.
    pub(super) heir: Cell<Option<&'static Heap>>,
    /// The registry's lists: of all heaps, and of parked ones.
    pub(super) next: Option<&'static Heap>,
    pub(super) next_parked: Cell<Option<&'static Heap>>,
    pub lifeline: Lifeline,
}

// SAFETY: the module's head says which thread may use a heap. The others touch only `gate` and `inbox`, which are atomic.
unsafe impl Sync for Heap {}

impl Heap {
    pub(super) fn create(shared: &'static Shared, next: Option<&'static Heap>) -> Option<&'static Self> {
        let bins = shared.classes.all().len();
        let place =
            shared.spans.ledger.lock().meta.take_zeroed(size_of::<Self>() + bins * size_of::<Bin>())? as *mut Self;
        // SAFETY: the record is aligned, has room for the heap and its bins, and is never given back.
        unsafe {
            place.write(Self {
                gate: Gate::new(),
                period: Cell::new(SLOW_PERIOD),
                due: Cell::new(os::milliseconds() + shared.schedule.step()),
                inbox: Inbox::new(),
                shared,
                outbox: Outbox::default(),
                slabs_taken: Cell::new(0),
                heir: Cell::new(None),
                next,
                next_parked: Cell::new(None),
                lifeline: Lifeline::new(),
            });
            #[cfg(loom)]
            (0..bins).for_each(|bin| place.add(1).cast::<Bin>().add(bin).write(Bin::new()));
            Some(&*place)
        }
    }

    /// What a slab's `owner` holds.
    #[inline(always)]
    pub fn address(&self) -> usize {
        core::ptr::from_ref(self) as usize
    }

    /// # Safety
    /// `address` came from `Heap::address`.
    #[inline(always)]
    pub unsafe fn at(address: usize) -> &'static Self {
        // SAFETY: heaps are never freed.
        unsafe { &*(address as *const Self) }
    }

    #[inline(always)]
    pub fn bin(&self, id: BinId) -> &Bin {
        // SAFETY: `create` put a bin for every id behind the heap.
        unsafe { &*((self.address() + size_of::<Self>()) as *const Bin).add(id.index()) }
    }

    pub(super) fn bins(&self) -> impl Iterator<Item = &Bin> {
        self.shared.classes.all().map(|id| self.bin(id))
    }

    /// Finds free blocks for a bin that cannot `advance`, using resident memory ahead of memory that is not. `size` is what
    /// the program asked for.
    pub fn replenish(&self, id: BinId, size: usize) -> Option<Supply> {
        #[cfg(feature = "validate")]
        self.validate();
        let bin = self.bin(id);
        if let Some(slab) = bin.current.get() {
            let free = if slab.is_bitmap() { slab.count_free() } else { 0 };
            // A bitmap with a few stray blocks is not worth another pass.
            let worth_a_pass = !slab.is_bitmap() || free >= slab.wake.get().min(slab.used(0) / WAKING_PART);
            if worth_a_pass && bin.rewind(slab) {
                return Some(Supply::Reused);
            }
            let is_best = !bin.has_spare() || bin.restores.get() && bin.partial.is_empty();
            if is_best && self.widen(bin, slab) {
                return Some(Supply::Added);
            }
            bin.take_current();
            self.shelve(slab, free);
        }
        // Post is best left until it is needed: the senders are then done with its slabs, and their cache lines.
        if bin.partial.is_empty() || self.inbox.is_piling_up() {
            self.collect_post();
        }
        let slab = bin
            .pop_spare()
            .or_else(|| self.shared.rehome_orphan(id, self))
            .or_else(|| self.take_leftover(id))
            .or_else(|| self.new_slab(id, size))?;
        slab.stamp.set(self.shared.schedule.stamp());
        let has_room = bin.install(slab, self.period.get());
        bin.restores.set(!has_room && slab.is_sparse());
        (has_room || self.widen(bin, slab)).then_some(Supply::Added)
    }

    /// A slab that another pool of the bin's class has left mostly free for long. Its blocks have outlasted their like, so new
    /// ones beside them pin nothing more, and a program that has moved on to other contexts does not grow for that.
    pub(super) fn take_leftover(&self, id: BinId) -> Option<Slab> {
        let (shared, mut siblings) = (self.shared, self.shared.classes.siblings(id));
        let idle_since = shared.schedule.began().saturating_sub(shared.schedule.wait());
        let is_left = |slab: &Slab| slab.is_older_than(idle_since) && slab.used_if_partial() <= slab.used(0) / 2;
        let slab = siblings.find_map(|sibling| {
            let bin = self.bin(sibling);
            bin.partial.oldest().filter(is_left).or_else(|| bin.sparse.oldest().filter(is_left))
        })?;
        self.bin(slab.bin_id()).list(slab.is_sparse()).remove(slab);
        slab.bin.set(id.index() as u16);
        Some(slab)
    }

    /// Puts more of the current slab's blocks in circulation, if it has any.
    fn widen(&self, bin: &Bin, slab: Slab) -> bool {
        if !slab.is_carved() {
            bin.carve(slab);
            return true;
        }
        if !slab.is_sparse() {
            return false;
        }
        self.shared.schedule.restored.fetch_add(slab.restore(), Relaxed);
        bin.rewind(slab)
    }

    fn new_slab(&self, id: BinId, size: usize) -> Option<Slab> {
        self.slabs_taken.set(self.slabs_taken.get().wrapping_add(1));
        if self.slabs_taken.get().is_multiple_of(SWEEP_INTERVAL) {
            self.sweep();
        }
        // A bin's slabs start small and double, so that a thread with a few blocks of many sizes stays small.
        let (bin, spec) = (self.bin(id), self.shared.classes.spec(id));
        let starter = spec.block_size.max(UNIT) << bin.taken.get().min(16);
        let bytes = if starter < spec.slab_bytes {
            slab_bytes(spec.block_size, starter).min(spec.slab_bytes)
        } else {
            spec.slab_bytes
        };
        bin.taken.set(bin.taken.get().saturating_add(1));

        let take = || self.shared.take_slab(id, bytes, size);
        let slab = take().or_else(|| {
            self.tidy();
            take()
        })?;
        slab.reset();
        slab.owner.store(self.address(), Release);
        Some(slab)
    }

    /// Puts away a slab that is in no list and has `free` free blocks.
    fn shelve(&self, slab: Slab, free: u32) {
        let (used, room) = (slab.used(free), free + slab.withheld.get());
        if used == 0 {
            self.release(slab);
        } else if slab.is_carved() && slab.withheld.get() == 0 && room < slab.wake.get() {
            slab.enter(Phase::Full, slab.wake.get() - room);
        } else {
            slab.enter_partial(used);
            self.heir.get().unwrap_or(self).take_in(slab);
        }
    }

    pub(super) fn take_in(&self, partial: Slab) {
        partial.owner.store(self.address(), Release);
        self.bin(partial.bin_id()).list(partial.is_sparse()).push(partial);
    }

    fn release(&self, slab: Slab) {
        slab.owner.store(NO_OWNER, Release);
        // SAFETY: callers have found the slab empty, and taken it out of their bin.
        unsafe { self.shared.give_slab(slab) };
    }

    /// # Safety
    /// This heap owns the slab, and the caller gives up this block of it.
    #[inline(always)]
    pub unsafe fn free_own(&self, slab: Slab, block: Block) {
        // SAFETY: the caller's promise.
        if let Some(rare) = unsafe { slab.put(block) } {
            self.finish_free(block, slab, rare);
        }
    }

    /// # Safety
    /// The caller gives up this block of the slab.
    #[inline(always)]
    pub unsafe fn free(&self, slab: Slab, block: Block) {
        let owner = slab.owner.load(Acquire);
        // SAFETY: the caller's promise. A slab with a block in use has a heap for its owner.
        unsafe {
            if owner == self.address() {
                self.free_own(slab, block)
            } else {
                _ = self.send(Self::at(owner), slab, block)
            }
        }
    }

    #[cold]
    pub fn finish_free(&self, block: Block, slab: Slab, rare: Rare) {
        if matches!(rare, Rare::WasFree) {
            double_free(block);
        }
        match slab.phase() {
            Phase::Current => {
                slab.countdown.set(self.period.get());
                self.bin(slab.bin_id()).swept_at.set(0);
            }
            Phase::Full => {
                slab.stamp.set(self.shared.schedule.stamp());
                self.shared.schedule.note_slack(slab.bytes());
                self.shelve(slab, slab.wake.get());
            }
            Phase::Partial if slab.beyond.get() > 0 => {
                self.shared.schedule.note_slack(slab.bytes());
                slab.enter_partial(slab.beyond.get());
            }
            Phase::Partial => {
                self.bin(slab.bin_id()).list(slab.is_sparse()).remove(slab);
                self.release(slab);
            }
        }
    }

    fn vacate(&self, bin: &Bin) {
        if let Some(slab) = bin.take_current() {
            self.shelve(slab, slab.count_free());
        }
    }

    /// Shelves the current slabs that have seen no free since the last sweep. The empty ones can then serve other bins.
    fn sweep(&self) {
        self.flush_post();
        for bin in self.bins() {
            if let Some(slab) = bin.current.get()
                && bin.swept_at.replace(slab.countdown.get()) == slab.countdown.get()
            {
                self.vacate(bin);
            }
        }
    }

    /// Gives up all that the heap holds and does not use.
    pub fn tidy(&self) {
        self.collect_post();
        self.flush_post();
        self.bins().for_each(|bin| self.vacate(bin));
    }

    /// The bytes of the free and uncarved blocks in the bins.
    pub fn unused_bytes(&self) -> usize {
        let slabs = self.bins().flat_map(|bin| bin.partial.iter().chain(bin.sparse.iter()).chain(bin.current.get()));
        slabs.map(|slab| slab.bytes() - slab.used(slab.count_free()) as usize * slab.block_size.get() as usize).sum()
    }
}
