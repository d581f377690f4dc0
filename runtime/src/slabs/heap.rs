//! A thread's heap: its bins, and what happens when one runs out or a slab fills or empties.

use super::{
    Shared,
    bin::Bin,
    block::Block,
    cache::{Cache, Push},
    classes::{BinId, slab_bytes},
    gate::Gate,
    post::{Inbox, Outbox},
    slab::{Phase, Rare, Slab, WAKING_PART, WORD_BITS, double_free},
    stash::Stash,
    upkeep::SLOW_PERIOD,
};
use crate::{
    os::{self, threads::Lifeline},
    spans::UNIT,
    sync::Cell,
};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A heap looks for idle slabs each time that it has taken this much, and the process has grown by as much.
const SWEEP_INTERVAL: usize = 512 << 10;

const REUSES_PER_DOUBLING: u16 = 64;
/// A bin that has sent this many blocks away, and then runs out, reuses such blocks itself. A few that were handed to
/// the thread may share their cache lines with another thread's, and always go home.
const SENT_BEFORE_REUSE: u32 = 64;

/// Where a bin that had run out got its next block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Supply {
    /// From the blocks that had been freed in its current slab.
    Reused,
    Added,
}

/// Its caches follow it in memory, and its bins those. A heap is never freed: when its thread ends it is parked for the next.
#[repr(C, align(64))]
pub struct Heap {
    pub gate: Gate,
    /// The frees into caches until the next look at the clock.
    pub(crate) countdown: Cell<u32>,
    pub(super) inbox: Inbox,
    pub(super) shared: &'static Shared,
    pub(super) outbox: Outbox,
    bins: *const Bin,
    pub(super) stash: Stash,
    /// The bytes that it has taken since the last sweep, and `SpanHeap::fresh_bytes` at that time.
    unswept: Cell<usize>,
    swept_at: Cell<usize>,
    /// When the heap's own upkeep is next due.
    pub(super) due: Cell<u64>,
    /// While the heap is parked, the orphanage, which gets the slabs that come to have room.
    pub(super) successor: Cell<Option<&'static Heap>>,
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
        let bins_at = (size_of::<Self>() + (1 + bins) * size_of::<Cache>()).next_multiple_of(align_of::<Bin>());
        let place = shared.spans.ledger.lock().meta.take_zeroed(bins_at + bins * size_of::<Bin>())? as *mut Self;
        // SAFETY: the record is aligned, has room for the heap, its caches and its bins, and is never given back.
        unsafe {
            place.write(Self {
                gate: Gate::new(),
                countdown: Cell::new(SLOW_PERIOD),
                bins: place.byte_add(bins_at).cast(),
                stash: Stash::default(),
                due: Cell::new(os::milliseconds() + shared.schedule.step()),
                inbox: Inbox::new(),
                shared,
                outbox: Outbox::default(),
                unswept: Cell::new(0),
                swept_at: Cell::new(0),
                successor: Cell::new(None),
                next,
                next_parked: Cell::new(None),
                lifeline: Lifeline::new(),
            });
            #[cfg(loom)]
            {
                (0..=bins).for_each(|cache| place.add(1).cast::<Cache>().add(cache).write(Cache::default()));
                (0..bins).for_each(|bin| place.byte_add(bins_at).cast::<Bin>().add(bin).write(Bin::default()));
            }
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
        // SAFETY: `create` made a bin for every id.
        unsafe { &*self.bins.add(id.index()) }
    }

    #[inline(always)]
    pub fn cache(&self, id: BinId) -> &Cache {
        // SAFETY: `create` put a spare cache behind the heap, and then one for every id.
        unsafe { &*((self.address() + size_of::<Self>()) as *const Cache).add(1 + id.index()) }
    }

    /// The cache for a span's blocks. If it is no slab, that is the spare one, which takes none.
    #[inline(always)]
    pub fn cache_for(&self, span: Slab) -> &Cache {
        // SAFETY: as above, and `Slab::set_bin` stored the distance.
        unsafe { &*((self.address() + size_of::<Self>()) as *const usize).add(span.bin.load(Relaxed).into()).cast() }
    }

    /// Counts a free into a cache. True if it is time to `keep_time`.
    #[inline(always)]
    pub fn count_free(&self) -> bool {
        self.countdown.set(self.countdown.get().wrapping_sub(1));
        self.countdown.get() == 0
    }

    /// A block from the bin's cache, or from what is left ahead in its current slab.
    #[inline]
    pub fn pop(&self, id: BinId) -> Option<Block> {
        let (bin, cache) = (self.bin(id), self.cache(id));
        if cache.len() == 0 {
            if bin.sent.get() >= SENT_BEFORE_REUSE {
                cache.take_remote_blocks(true);
            }
            // SAFETY: the cache is the bin's, and empty.
            unsafe { bin.refill(cache) };
        }
        cache.pop()
    }

    pub(super) fn bins(&self) -> impl Iterator<Item = &Bin> {
        self.shared.classes.all().map(|id| self.bin(id))
    }

    /// Finds free blocks for a bin that cannot `pop`, using resident memory ahead of memory that is not. `size` is what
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
                self.note_reuse(id);
                return Some(Supply::Reused);
            }
            let is_best = !bin.has_spare() || bin.restores.get() && bin.partial.is_empty();
            if is_best && self.widen(bin, slab) {
                return Some(Supply::Added);
            }
            bin.current.set(None);
            self.shelve(slab, free);
        } else if !self.cache(id).has_record() {
            self.size_cache(id, self.shared.classes.spec(id).cached_blocks())?;
        }
        // Post is best left until it is needed: the senders are then done with its slabs, and their cache lines.
        if bin.partial.is_empty() || self.inbox.is_piling_up() {
            self.collect_post();
        }
        let slab = bin
            .pop_spare()
            .or_else(|| self.unstash(bin))
            .inspect(|_| self.note_reuse(id))
            .or_else(|| self.shared.rehome_orphan(id, self))
            .or_else(|| self.take_leftover(id))
            .or_else(|| self.new_slab(id, size))?;
        slab.stamp.set(self.shared.schedule.stamp());
        let has_room = bin.install(slab);
        bin.restores.set(!has_room && slab.is_sparse());
        (has_room || self.widen(bin, slab)).then_some(Supply::Added)
    }

    /// Has the bin's empty cache keep this many blocks.
    #[cold]
    fn size_cache(&self, id: BinId, kept: usize) -> Option<()> {
        let (bin, cache) = (self.bin(id), self.cache(id));
        let (had, room) = (usize::from(bin.room.get()), kept.max(1));
        // SAFETY: a record has `room`, which is at least the batch, and the old one is no longer used.
        unsafe {
            let replace = || {
                let meta = &mut self.shared.spans.ledger.lock().meta;
                let record = meta.take(Cache::record_bytes(room))?;
                cache.record().inspect(|&old| meta.give(old, Cache::record_bytes(had)));
                Some(record)
            };
            cache.set_record(cache.record().filter(|_| had >= room).or_else(replace)?, kept);
        }
        bin.room.set(had.max(room) as u16);
        bin.batch.set(room.min(WORD_BITS) as u8);
        Some(())
    }

    /// The bin has run out, and has freed blocks to go back to. If that keeps happening, they may all fit in its cache.
    fn note_reuse(&self, id: BinId) {
        let (reuses, kept) = (&self.bin(id).reuses, 2 * self.cache(id).kept());
        reuses.set((reuses.get() + 1) % REUSES_PER_DOUBLING);
        if reuses.get() == 0 && self.shared.budget.is_ample() && self.shared.classes.spec(id).may_cache(kept) {
            self.size_cache(id, kept);
        }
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
        slab.set_bin(Some(id));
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
        // A bin's slabs start small and double, so that a thread with a few blocks of many sizes stays small.
        let (bin, spec) = (self.bin(id), self.shared.classes.spec(id));
        let starter = spec.block_size.max(UNIT) << bin.taken.get().min(16);
        let bytes = if starter < spec.slab_bytes {
            slab_bytes(spec.block_size, starter).min(spec.slab_bytes)
        } else {
            spec.slab_bytes
        };
        bin.taken.set(bin.taken.get().saturating_add(1));
        bin.is_active.set(true);
        self.note_miss(bin, bytes);
        self.prepare_to_take(bytes);

        let take = || self.shared.take_slab(id, bytes, size);
        let slab = take().or_else(|| {
            self.release_unused();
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
            self.successor.get().unwrap_or(self).take_in(slab);
        }
    }

    pub(super) fn take_in(&self, partial: Slab) {
        partial.owner.store(self.address(), Release);
        self.bin(partial.bin_id()).list(partial.is_sparse()).push(partial);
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
    pub unsafe fn free_into_cache(&self, slab: Slab, block: Block) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.cache_for(slab).push(block, slab.owner.load(Relaxed) == self.address()) {
                Push::Done => {}
                Push::Full => self.free(slab, block),
                Push::WasFree => double_free(block),
            }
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
            Phase::Current => slab.countdown.set(u32::MAX),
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

    /// Returns the blocks in the bin's cache to their slabs.
    pub(super) fn flush(&self, id: BinId) {
        while let Some(block) = self.cache(id).pop() {
            // SAFETY: the block is the cache's to give up.
            unsafe { self.free(Slab::of(self.shared.map, block), block) };
        }
    }

    pub(super) fn vacate(&self, id: BinId) {
        self.flush(id);
        if let Some(slab) = self.bin(id).current.get() {
            self.bin(id).current.set(None);
            self.shelve(slab, slab.count_free());
        }
    }

    /// The bins that have ever had a block.
    pub(super) fn used_bins(&self) -> impl Iterator<Item = BinId> {
        self.shared.classes.all().filter(|&id| self.cache(id).has_record())
    }

    /// Comes before the heap takes `bytes` from the shared one. While the process grows, it sweeps now and then: the bins
    /// that have needed no blocks since the last time give up what could serve the others.
    pub fn prepare_to_take(&self, bytes: usize) {
        let fresh = self.shared.spans.fresh_bytes();
        self.unswept.set(self.unswept.get().saturating_add(bytes));
        if self.unswept.get().min(fresh.wrapping_sub(self.swept_at.get())) < SWEEP_INTERVAL {
            return;
        }
        self.unswept.set(0);
        self.swept_at.set(fresh);
        for id in self.used_bins() {
            let bin = self.bin(id);
            if !bin.is_active.replace(false) {
                self.vacate(id);
                self.evict_stashed(bin, None);
            }
        }
        self.flush_post();
    }

    /// Gives up all that the heap holds and does not use.
    pub fn release_unused(&self) {
        self.collect_post();
        self.used_bins().for_each(|id| self.vacate(id));
        self.used_bins().for_each(|id| self.forget_traffic(id));
        self.flush_post();
        self.shrink_stash(None);
    }

    /// A bin with an empty cache has to show again that it should reuse others' blocks, keep many, or serve medium ones.
    pub(super) fn forget_traffic(&self, id: BinId) {
        let bin = self.bin(id);
        bin.sent.set(0);
        bin.requests.set(0);
        bin.reuses.set(0);
        self.cache(id).take_remote_blocks(false);
        self.size_cache(id, self.shared.classes.spec(id).cached_blocks());
    }

    /// The bytes of the free and uncarved blocks in the bins.
    pub fn unused_bytes(&self) -> usize {
        let slabs = self.bins().flat_map(|bin| bin.partial.iter().chain(bin.sparse.iter()).chain(bin.current.get()));
        let unused = |slab: Slab| slab.bytes() - slab.used(slab.count_free()) as usize * slab.block_size.get() as usize;
        let cached = |id| self.cache(id).len() * self.shared.classes.spec(id).block_size;
        slabs.map(unused).chain(self.used_bins().map(cached)).sum::<usize>() + self.stashed_bytes()
    }
}
