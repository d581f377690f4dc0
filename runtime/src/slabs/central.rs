//! Between the thread heaps and the span heap: empty slabs that pools keep, and when kept memory has to go.

use super::{
    bin::SlabList,
    classes::{BinId, Classes},
    slab::Slab,
};
use crate::{
    os::{self, cgroup::Cgroup, pages::Kernel},
    spans::{Fresh, SpanHeap, SpanRef},
};
use heapfit_config::Config;

/// The clock is read each time this many bytes have come or gone.
const TRAFFIC_PER_TICK: usize = 1 << 20;
/// Free memory that nothing has needed for this long goes back to the OS.
const DECAY_MS: u64 = 10_000;
const CGROUP_POLL_MS: u64 = 20;
/// The most that all bins together keep on the runtime's own initiative.
const MOST_KEPT_UNASKED: usize = 4 << 20;
/// The lead in new slabs that a size needs over the rest of its class to get a class of its own.
const VOTES_TO_WIN: u32 = 8;

/// What is known of one bin across all threads.
struct Stock {
    kept: SlabList,
    kept_count: u32,
    /// Slabs to keep beyond the config's, because the bin has had to take back what it had just released.
    learnt_keep: u32,
    just_released: bool,
    last_taken: u64,
    formatted: usize,
    /// A running majority vote on the sizes that cause new slabs.
    candidate: usize,
    votes: u32,
}

pub struct Central {
    pub spans: SpanHeap<Kernel>,
    stocks: &'static mut [Stock],
    pub kept_bytes: usize,
    slabs_taken: u64,
    adapt: bool,
    added_classes: usize,
    traffic: usize,
    /// The least that has been dirty since `window_start`.
    window_low: usize,
    window_start: u64,
    /// Whether the cgroup has yet to be looked for. A short program never keeps enough to need it.
    wants_cgroup: bool,
    cgroup: Option<Cgroup>,
    polled: u64,
    near_limit: bool,
}

impl Central {
    pub fn new(mut spans: SpanHeap<Kernel>, config: &Config, classes: &Classes) -> Option<Self> {
        let stocks = spans.meta.keep(classes.all().map(|_| Stock {
            kept: SlabList::new(),
            kept_count: 0,
            learnt_keep: 0,
            just_released: false,
            last_taken: 0,
            formatted: 0,
            candidate: 0,
            votes: 0,
        }))?;
        let keeps_memory =
            config.retain > Config::default().retain || config.pools.iter().any(|pool| pool.keep_empty > 0);
        Some(Self {
            spans,
            stocks,
            kept_bytes: 0,
            slabs_taken: 0,
            adapt: config.adapt,
            added_classes: 0,
            traffic: 0,
            window_low: 0,
            window_start: 0,
            wants_cgroup: config.watch_cgroup && keeps_memory,
            cgroup: None,
            polled: 0,
            near_limit: false,
        })
    }

    /// An empty slab of about `bytes` for a bin. `size` is the request that needs it.
    pub(super) fn take_slab(&mut self, classes: &Classes, id: BinId, bytes: usize, size: usize) -> Option<Slab> {
        self.note_traffic(bytes);
        self.slabs_taken += 1;
        let spec = classes.spec(id);
        if self.adapt && spec.may_adapt {
            self.learn(classes, id, size);
        }
        let stock = &mut self.stocks[id.index()];
        stock.last_taken = self.slabs_taken;
        if let Some(slab) = stock.kept.pop_newest() {
            stock.kept_count -= 1;
            self.kept_bytes -= slab.bytes();
            return Some(slab);
        }
        stock.formatted += 1;
        let serial = stock.formatted;
        let least = (bytes / 4).max(8 * spec.block_size).min(bytes);
        self.make_way(least);
        let span = self.spans.allocate_slab(bytes, least)?;
        let slab = Slab::format(span, id, &spec, serial, &mut self.spans.meta);
        if slab.is_none() {
            // SAFETY: no one else has seen the span.
            unsafe { self.spans.free(span) };
        }
        slab
    }

    /// # Safety
    /// No block of the slab is in use, and no bin refers to it.
    pub(super) unsafe fn give_slab(&mut self, classes: &Classes, slab: Slab) {
        let (spec, bytes) = (classes.spec(slab.bin_id()), slab.bytes());
        let stock = &mut self.stocks[slab.bin_id().index()];
        let learnt = if self.kept_bytes < MOST_KEPT_UNASKED.min(self.spans.retain) { stock.learnt_keep } else { 0 };
        if stock.kept_count < spec.keep_empty + learnt && bytes >= spec.slab_bytes / 2 {
            stock.kept.push(slab);
            stock.kept_count += 1;
            self.kept_bytes += bytes;
        } else {
            stock.just_released = true;
            // SAFETY: the caller's promise.
            unsafe { self.dismantle(slab) };
        }
        self.note_traffic(bytes);
    }

    /// # Safety
    /// As for `give_slab`.
    unsafe fn dismantle(&mut self, slab: Slab) {
        // SAFETY: the caller's promise.
        unsafe {
            let span = slab.dismantle(&mut self.spans.meta);
            self.spans.free(span);
        }
    }

    /// Gives a hot size an exact class, and a bin whose slabs come and go one more to keep.
    fn learn(&mut self, classes: &Classes, id: BinId, size: usize) {
        let stock = &mut self.stocks[id.index()];
        if stock.kept_count == 0 && core::mem::take(&mut stock.just_released) {
            stock.learnt_keep = (stock.learnt_keep + 1).min(64);
        }
        let size = size.max(16).next_multiple_of(classes.step);
        if stock.votes == 0 {
            stock.candidate = size;
        }
        stock.votes = if stock.candidate == size { (stock.votes + 1).min(VOTES_TO_WIN) } else { stock.votes - 1 };
        let has_won = stock.votes == VOTES_TO_WIN && size < classes.spec(id).size && classes.for_size(size) == Some(id);
        if has_won && classes.add(self.added_classes, size, id).is_some() {
            stock.votes = 0;
            self.added_classes += 1;
        }
    }

    /// Hands kept slabs to the span heap, the coldest pool's first, until it can serve `bytes` from used memory.
    fn make_way(&mut self, bytes: usize) {
        while self.kept_bytes > 0 && !self.spans.can_reuse(bytes) {
            let keeping = self.stocks.iter().enumerate().filter(|(_, stock)| stock.kept_count > 0);
            let Some((coldest, _)) = keeping.min_by_key(|(_, stock)| stock.last_taken) else { return };
            while !self.spans.can_reuse(bytes) && self.evict(coldest) {}
        }
    }

    fn evict(&mut self, bin: usize) -> bool {
        let stock = &mut self.stocks[bin];
        let Some(slab) = stock.kept.pop_oldest() else { return false };
        stock.kept_count -= 1;
        self.kept_bytes -= slab.bytes();
        // SAFETY: kept slabs are empty and in no bin.
        unsafe { self.dismantle(slab) };
        true
    }

    fn evict_all(&mut self) {
        (0..self.stocks.len()).for_each(|bin| while self.evict(bin) {});
    }

    pub fn allocate_large(&mut self, size: usize, alignment: usize, growing: bool) -> Option<Fresh> {
        self.note_traffic(size);
        self.make_way(size.min(1 << 40));
        self.spans.allocate_large(size, alignment, growing).or_else(|| {
            self.evict_all();
            self.spans.allocate_large(size, alignment, growing)
        })
    }

    /// # Safety
    /// Nothing uses the block or its descriptor any more.
    pub unsafe fn free_large(&mut self, span: SpanRef) {
        let bytes = span.bytes();
        // SAFETY: the caller's promise.
        unsafe { self.spans.free(span) };
        self.note_traffic(bytes);
    }

    /// Gives all free memory back. True if there was any.
    pub fn trim(&mut self) -> bool {
        let had_any = self.kept_bytes + self.spans.dirty() > 0;
        self.evict_all();
        self.spans.trim();
        had_any
    }

    pub fn give_up_addresses(&mut self) {
        self.evict_all();
        self.spans.unmap_free_spans();
    }

    /// The runtime has no thread of its own, so time passes only as memory comes and goes.
    fn note_traffic(&mut self, bytes: usize) {
        self.window_low = self.window_low.min(self.spans.dirty());
        self.traffic = self.traffic.saturating_add(bytes);
        if self.traffic >= TRAFFIC_PER_TICK && self.kept_bytes + self.spans.dirty() >= TRAFFIC_PER_TICK {
            self.traffic = 0;
            self.tick(os::milliseconds());
        }
    }

    fn tick(&mut self, now: u64) {
        if now.saturating_sub(self.window_start) >= DECAY_MS {
            self.spans.purge_down_to(self.spans.dirty() - self.window_low, 0);
            (self.window_start, self.window_low) = (now, self.spans.dirty());
        }
        if core::mem::take(&mut self.wants_cgroup) {
            self.cgroup = Cgroup::find();
        }
        if let Some(cgroup) = &self.cgroup
            && now.saturating_sub(self.polled) >= CGROUP_POLL_MS
        {
            (self.polled, self.near_limit) = (now, cgroup.is_near_limit());
        }
        if self.near_limit {
            self.evict_all();
            self.spans.purge_down_to(0, 0);
        }
    }

    #[cfg(feature = "validate")]
    pub(super) fn validate(&self) {
        self.spans.validate();
        for stock in self.stocks.iter() {
            assert_eq!(stock.kept.iter().count(), stock.kept_count as usize, "a bin knows its kept slabs");
        }
        let kept = self.stocks.iter().flat_map(|stock| stock.kept.iter());
        assert_eq!(kept.map(|slab| slab.bytes()).sum::<usize>(), self.kept_bytes, "kept bytes add up");
    }
}
