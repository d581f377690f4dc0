//! Between the thread heaps and the span heap: the empty slabs that pools keep, and what is learnt from new ones.

use super::{
    Shared,
    classes::{BinId, BinSpec, Classes, LARGEST_MEDIUM},
    list::SlabList,
    slab::Slab,
};
use crate::spans::{Fresh, Kind, Meta, SpanRef, Terms};
use core::sync::atomic::Ordering::Relaxed;
use heapfit_config::Config;

/// The lead in new slabs that a size needs over the rest of its class to get a class of its own.
const VOTES_TO_WIN: u32 = 8;

/// What is known of one bin across all threads.
struct Stock {
    kept: SlabList,
    kept_count: u32,
    last_taken: u64,
    /// A running majority vote on the sizes that cause new slabs.
    candidate: usize,
    votes: u32,
}

pub struct Central {
    stocks: &'static mut [Stock],
    slabs_taken: u64,
    adapt: bool,
    added_classes: usize,
    most_kept: usize,
}

impl Central {
    pub fn new(config: &Config, classes: &Classes, meta: &mut Meta) -> Option<Self> {
        let stocks = meta.keep(classes.all().map(|_| Stock {
            kept: SlabList::new(),
            kept_count: 0,
            last_taken: 0,
            candidate: 0,
            votes: 0,
        }))?;
        Some(Self { stocks, slabs_taken: 0, adapt: config.adapt, added_classes: 0, most_kept: usize::MAX })
    }

    /// Gives a hot size an exact class.
    fn learn(&mut self, classes: &Classes, id: BinId, size: usize) {
        let stock = &mut self.stocks[id.index()];
        let size = size.max(16).next_multiple_of(classes.step);
        if stock.votes == 0 {
            stock.candidate = size;
        }
        stock.votes = if stock.candidate == size { (stock.votes + 1).min(VOTES_TO_WIN) } else { stock.votes - 1 };
        let has_won = stock.votes == VOTES_TO_WIN && size < classes.spec(id).size && classes.for_size(size) == Some(id);
        if has_won {
            // The count comes first, so that no fork sees a class in use whose place is given out again.
            (stock.votes, self.added_classes) = (0, self.added_classes + 1);
            classes.add(self.added_classes - 1, size, id);
        }
    }

    /// The bin that has kept slabs and has gone longest without a new one.
    fn coldest(&self) -> Option<usize> {
        let keeping = self.stocks.iter().enumerate().filter(|(_, stock)| stock.kept_count > 0);
        keeping.min_by_key(|(_, stock)| stock.last_taken).map(|(bin, _)| bin)
    }
}

impl Shared {
    /// An empty slab of about `bytes` for a bin. `size` is the request that needs it. The caller holds no lock.
    pub(super) fn take_slab(&self, id: BinId, bytes: usize, size: usize) -> Option<Slab> {
        let spec = self.classes.spec(id);
        if id.is_medium() {
            return self.take_medium_slab(id, &spec);
        }
        let serial = {
            let central = &mut *self.central.lock();
            central.slabs_taken += 1;
            if central.adapt && spec.may_adapt {
                central.learn(&self.classes, id, size);
            }
            central.stocks[id.index()].last_taken = central.slabs_taken;
            if let Some(slab) = self.unkeep(central, id.index(), SlabList::pop_newest) {
                return Some(slab);
            }
            // The count alone could keep step with the colours.
            (central.slabs_taken.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize
        };
        let least = (bytes / 4).max(8 * spec.block_size).min(bytes);
        self.make_way(least);
        self.spans.allocate_slab(bytes, least, |span, meta| Slab::format(span, id, &spec, serial, meta))
    }

    fn take_medium_slab(&self, id: BinId, spec: &BinSpec) -> Option<Slab> {
        self.make_way(spec.block_size);
        self.spans
            .allocate_lone_slab(spec.block_size, spec.alignment, |span, meta| Slab::format(span, id, spec, 0, meta))
    }

    /// Makes no system call.
    ///
    /// # Safety
    /// No block of the slab is in use, and no bin refers to it.
    pub(super) unsafe fn give_slab(&self, slab: Slab) {
        let (spec, bytes) = (self.classes.spec(slab.bin_id()), slab.bytes());
        if spec.keep_empty > 0 {
            let central = &mut *self.central.lock();
            let (stock, kept_bytes) = (&mut central.stocks[slab.bin_id().index()], self.kept_bytes());
            if stock.kept_count < spec.keep_empty && bytes >= spec.slab_bytes / 2 && kept_bytes < central.most_kept {
                slab.stamp.set(self.schedule.stamp());
                stock.kept.push(slab);
                stock.kept_count += 1;
                return self.kept_bytes.store(kept_bytes + bytes, Relaxed);
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.dismantle(slab, false) };
    }

    pub fn kept_bytes(&self) -> usize {
        self.kept_bytes.load(Relaxed)
    }

    fn unkeep(&self, central: &mut Central, bin: usize, pick: impl Fn(&SlabList) -> Option<Slab>) -> Option<Slab> {
        let stock = &mut central.stocks[bin];
        let slab = pick(&stock.kept)?;
        stock.kept_count -= 1;
        self.kept_bytes.store(self.kept_bytes() - slab.bytes(), Relaxed);
        Some(slab)
    }

    /// # Safety
    /// As for `give_slab`.
    pub(super) unsafe fn dismantle(&self, slab: Slab, is_idle: bool) {
        let ledger = &mut *self.spans.ledger.lock();
        // SAFETY: the caller's promise.
        unsafe {
            let span = slab.dismantle(&mut ledger.meta);
            if is_idle { self.spans.free_idle(ledger, span) } else { self.spans.free(ledger, span) }
        }
    }

    /// Hands the span heap the bin's oldest kept slab. With a time, only one that was kept before it.
    fn evict(&self, bin: usize, kept_by: Option<u64>) -> bool {
        let pick = |kept: &SlabList| {
            kept.oldest()
                .filter(|slab| kept_by.is_none_or(|time| slab.is_older_than(time)))
                .and_then(|_| kept.pop_oldest())
        };
        let slab = self.unkeep(&mut self.central.lock(), bin, pick);
        // SAFETY: kept slabs are empty and in no bin.
        slab.map(|slab| unsafe { self.dismantle(slab, kept_by.is_some()) }).is_some()
    }

    /// Hands kept slabs to the span heap, the coldest pool's first, until it can serve `bytes` from used memory.
    fn make_way(&self, bytes: usize) {
        let is_short = || self.kept_bytes() > 0 && !self.spans.ledger.lock().can_reuse(bytes);
        while let Some(coldest) = is_short().then(|| self.central.lock().coldest()).flatten() {
            while self.evict(coldest, None) && is_short() {}
        }
    }

    /// Hands the span heap all kept slabs, or those that were kept before that time.
    pub(super) fn evict_all(&self, kept_by: Option<u64>) {
        for bin in self.classes.all().take_while(|_| self.kept_bytes() > 0) {
            while self.evict(bin.index(), kept_by) {}
        }
    }

    pub fn allocate_large(&self, size: usize, alignment: usize, growing: bool) -> Option<Fresh> {
        self.make_way(size.min(1 << 40));
        self.spans.allocate_large(size, alignment, growing).or_else(|| {
            self.evict_all(None);
            self.spans.allocate_large(size, alignment, growing)
        })
    }

    /// # Safety
    /// Nothing uses the block or its descriptor any more.
    pub unsafe fn free_large(&self, span: SpanRef) {
        if span.bytes() <= LARGEST_MEDIUM {
            self.medium_frees.store(self.medium_frees.load(Relaxed).wrapping_add(1), Relaxed);
        }
        if span.kind.get() != Kind::Mapped {
            self.schedule.note_slack(span.bytes());
        }
        // SAFETY: the caller's promise.
        unsafe { self.spans.free_large(span) };
    }

    pub fn give_up_addresses(&self) {
        self.evict_all(None);
        self.spans.unmap_free_spans();
    }

    /// Changes the terms on which free memory is kept.
    pub fn amend(&self, change: impl FnOnce(&mut Terms)) {
        // `change` may make system calls, so it works on a copy.
        let mut terms = self.spans.ledger.lock().terms;
        change(&mut terms);
        let most_kept = terms.allowance().max(terms.floor);
        self.central.lock().most_kept = most_kept;
        self.budget.amend(terms);
        if self.kept_bytes() > most_kept {
            self.evict_all(None);
        }
        self.spans.amend(terms);
    }

    /// In the child of a `fork`.
    pub(super) fn recover_stocks(&self) {
        self.central.recover(|central| {
            central.stocks.iter_mut().for_each(|stock| (stock.kept, stock.kept_count) = (SlabList::new(), 0));
            self.kept_bytes.store(0, Relaxed);
        });
    }

    #[cfg(feature = "validate")]
    pub(super) fn validate(&self) {
        self.spans.ledger.lock().validate();
        let central = self.central.lock();
        for stock in central.stocks.iter() {
            assert_eq!(stock.kept.iter().count(), stock.kept_count as usize, "a bin knows its kept slabs");
        }
        let kept = central.stocks.iter().flat_map(|stock| stock.kept.iter());
        assert_eq!(kept.map(|slab| slab.bytes()).sum::<usize>(), self.kept_bytes(), "kept bytes add up");
    }
}
