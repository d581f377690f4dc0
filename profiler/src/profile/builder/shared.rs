//! What all the processes of a recording count in, and look things up in.

use super::{catalogue::Catalogue, threads::Threads, traces::Timeline};
use crate::{
    capture::event::{ReturnAddress, Time},
    profile::{LocationId, Resizes, Sampling},
    symbols::{Binaries, UnwindCache},
};
use rustc_hash::FxHashMap;

pub struct Shared {
    /// The calls that each one stands for.
    pub weight: f64,
    pub has_bursts: bool,
    pub sampling: Option<Sampling>,
    pub threads: Threads,
    start: Option<Time>,
    pub latest: Time,
    pub frees: f64,
    pub unseen_frees: f64,
    pub failed_allocations: f64,
    pub lost_events: u64,
    pub timeline: Timeline,
    pub resizes: FxHashMap<LocationId, Resizes>,
    pub catalogue: Catalogue,
    pub binaries: Binaries,
    pub unwind_cache: UnwindCache,
    /// Room to unwind into.
    pub callers: Vec<ReturnAddress>,
}

impl Default for Shared {
    fn default() -> Self {
        Self {
            weight: 1.0,
            has_bursts: false,
            sampling: None,
            threads: Threads::default(),
            start: None,
            latest: Time::default(),
            frees: 0.0,
            unseen_frees: 0.0,
            failed_allocations: 0.0,
            lost_events: 0,
            timeline: Timeline::default(),
            resizes: FxHashMap::default(),
            catalogue: Catalogue::default(),
            binaries: Binaries::default(),
            unwind_cache: UnwindCache::default(),
            callers: Vec::new(),
        }
    }
}

impl Shared {
    /// Gives the time from the first event to the latest.
    #[inline(always)]
    pub fn advance(&mut self, time: Time) -> u64 {
        self.latest = Time(self.latest.0.max(time.0));
        self.latest.0 - self.start.get_or_insert(time).0
    }

    #[inline(always)]
    pub fn live_bytes_changed(&mut self, time: Time, bytes: f64) {
        let elapsed = self.advance(time);
        self.timeline.change(elapsed, bytes);
    }

    /// Zero before the first event.
    #[inline(always)]
    pub fn since_start(&self, time: Time) -> u64 {
        self.start.map_or(0, |start| time.0.saturating_sub(start.0))
    }
}
