//! One process's heap, while it runs one program.

use super::{
    blocks::{Alive, Block, Blocks},
    rows::{Key, Rows},
    tally::{Amount, PeakNumber, whole},
    territory::Territory,
    traces::LargeTrace,
};
use crate::{
    capture::event::{BlockAddress, Origin, ThreadId, Time},
    profile::{Sampling, Usage, histogram::bucket_of},
};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Heap {
    pub rows: Rows,
    pub large: LargeTrace,
    pub territory: Territory,
    sampling: Option<Sampling>,
    blocks: Blocks,
    /// The block that each thread has given to `realloc`, if its allocation was seen.
    resizing: FxHashMap<ThreadId, (BlockAddress, Option<Block>)>,
    live: Amount,
    peak_bytes: f64,
    peak: PeakNumber,
    /// Since the last pause.
    pub unseen_frees: f64,
}

impl Heap {
    pub fn new(sampling: Option<Sampling>) -> Self {
        Self { sampling, ..Self::default() }
    }

    /// What a block of that size stands for.
    #[inline(always)]
    pub fn amount(&self, size: u64) -> Amount {
        match self.sampling {
            None => Amount::one(size),
            Some(sampling) => Amount::one(size).times(sampling.weight(size)),
        }
    }

    pub fn alive(&self) -> impl Iterator<Item = Alive> {
        self.blocks.alive()
    }

    pub fn live_bytes(&self) -> f64 {
        self.live.bytes
    }

    pub fn peak_bytes(&self) -> u64 {
        whole(self.peak_bytes)
    }

    /// Gives the change in live bytes.
    #[inline(always)]
    pub fn allocate(&mut self, address: BlockAddress, block: Block, weight: f64) -> f64 {
        let amount = self.amount(block.size);
        let mut change = amount.bytes;
        if let Some(stale) = self.blocks.remove(address) {
            // Its free was lost, or went through an entry point that is not watched. Its true age is unknown.
            change -= self.amount(stale.size).bytes;
            self.censor(stale.born, stale, weight, 0.0);
        }
        let [size, site_size, site] = self.rows.along(block.route);
        self.rows.tally(size).allocate(amount, weight, self.peak);
        self.rows.tally(site_size).allocate(amount, weight, self.peak);
        self.rows.tally(site).allocate(amount, weight, self.peak);
        if let Some((context, calls)) = block.history.as_ref().and_then(|history| history.sample) {
            self.rows.tally(context).allocate(amount.times(calls), weight, self.peak);
        }
        if self.sampling.is_none() {
            self.territory.cover(address.0, block.size);
        }
        self.blocks.insert(address, block);
        self.live.add(amount);
        self.note_peak();
        change
    }

    #[inline(always)]
    fn note_peak(&mut self) {
        if self.live.bytes > self.peak_bytes {
            self.peak_bytes = self.live.bytes;
            self.peak.0 += 1;
        }
    }

    /// The block stays in the figures until it is given to `free`.
    #[inline(always)]
    pub fn take(&mut self, address: BlockAddress) -> Option<Block> {
        self.blocks.remove(address)
    }

    /// Gives what the block stood for.
    #[inline(always)]
    pub fn free(&mut self, block: &Block, origin: Origin, weight: f64) -> Amount {
        let amount = self.amount(block.size);
        let lifetime = bucket_of(origin.time.0.saturating_sub(block.born.0));
        let by_other = origin.thread != block.thread;
        let [size, site_size, site] = self.rows.along(block.route);
        self.rows.tally(size).free(amount, weight, self.peak, lifetime, by_other);
        self.rows.tally(site_size).free(amount, weight, self.peak, lifetime, by_other);
        self.rows.tally(site).free(amount, weight, self.peak, lifetime, by_other);
        if let Some((context, calls)) = block.history.as_ref().and_then(|history| history.sample) {
            self.rows.tally(context).free(amount.times(calls), weight, self.peak, lifetime, by_other);
        }
        self.live.add(amount.times(-1.0));
        amount
    }

    pub fn begin_resize(&mut self, thread: ThreadId, address: BlockAddress, weight: f64) {
        let block = self.blocks.remove(address);
        if let Some((_, Some(unfinished))) = self.resizing.insert(thread, (address, block)) {
            self.censor(unfinished.born, unfinished, weight, 0.0);
        }
    }

    pub fn end_resize(&mut self, thread: ThreadId) -> Option<(BlockAddress, Option<Block>)> {
        self.resizing.remove(&thread)
    }

    /// After a failed `realloc`.
    pub fn put_back(&mut self, address: BlockAddress, block: Block, weight: f64) {
        if let Some(stale) = self.blocks.remove(address) {
            self.censor(stale.born, stale, weight, 0.0);
        }
        self.blocks.insert(address, block);
    }

    /// Stops watching the block. From now on it counts as `stays` live ones.
    #[cold]
    fn censor(&mut self, now: Time, block: Block, weight: f64, stays: f64) {
        let (amount, age) = (self.amount(block.size), bucket_of(now.0.saturating_sub(block.born.0)));
        for row in self.rows.along(block.route) {
            self.rows.tally(row).censor(amount, weight, self.peak, age, stays);
        }
        if let Some(history) = block.history {
            if let Some((context, calls)) = history.sample {
                self.rows.tally(context).censor(amount.times(calls), weight, self.peak, age, stays);
            }
            self.large.follow(history.traced, 0);
        }
        self.live.add(amount.times(stays - 1.0));
    }

    /// Gives the number of blocks.
    fn censor_all(&mut self, now: Time, weight: f64, stays: f64) -> f64 {
        let resizing = std::mem::take(&mut self.resizing).into_values().filter_map(|(_, block)| block);
        let blocks = std::mem::take(&mut self.blocks).into_alive().chain(resizing);
        blocks.map(|block| self.censor(now, block, weight, stays)).count() as f64
    }

    /// Ends a burst, and estimates what the heap holds until the next.
    ///
    /// Each survivor stands for `weight` blocks, and so does each free of a block from before the burst. Nothing tells
    /// the row of such a free, so all rows shrink alike. A difference between the two that chance can explain is taken
    /// for a steady heap, since the weight would blow it up. The heap holds no more than `ceiling` bytes.
    pub fn end_burst(&mut self, now: Time, weight: f64, ceiling: Option<u64>) {
        let survivors = self.censor_all(now, weight, weight);
        let frees = std::mem::take(&mut self.unseen_frees);
        let is_steady = (survivors - frees).abs() <= 3.0 * (survivors + frees + 1.0).sqrt();
        let gone = weight * if is_steady { survivors } else { frees };
        let share = if self.live.blocks > gone { 1.0 - gone / self.live.blocks } else { 0.0 };
        let share = ceiling.map_or(share, |bytes| share.min(bytes as f64 / self.live.bytes.max(1.0)));
        self.rows.tallies().for_each(|tally| tally.thin(share, self.peak));
        self.live = self.live.times(share);
        self.note_peak();
    }

    pub fn finish(mut self, now: Time, weight: f64) -> impl Iterator<Item = (Key, Usage)> {
        self.censor_all(now, weight, 1.0);
        self.rows.into_tallies().map(move |(key, tally)| {
            let mut usage = tally.finish(self.peak);
            self.sampling.inspect(|sampling| sampling.correct_extremes(&mut usage));
            (key, usage)
        })
    }
}
