//! The live bytes of the largest contexts, at even steps. When there are too many steps, they double in length.

use super::{
    attribution,
    catalogue::{Catalogue, ContextId},
    census::provisional,
    process::Process,
    tally::whole,
};
use crate::profile::{Detail, Moment, Trend};
use std::collections::BTreeMap;

const MAX_MOMENTS: usize = 96;
const CONTEXTS_AT_A_MOMENT: usize = 256;
/// Of the largest contexts, and as many again of the other ones that grow.
const TRENDS_KEPT: usize = 48;

pub struct Trends {
    step_ns: u64,
    pub due_ns: u64,
    moments: Vec<(Moment, Vec<(ContextId, f64)>)>,
}

impl Default for Trends {
    fn default() -> Self {
        Self { step_ns: 100_000, due_ns: 0, moments: Vec::new() }
    }
}

impl Trends {
    /// The heaps have been as they are for all the steps up to `now`.
    pub fn catch_up(&mut self, now: Moment, processes: &[Process], catalogue: &Catalogue) {
        let rows = processes.iter().flat_map(|process| process.heap.rows.live_bytes());
        let levels = attribution::by_context(rows, catalogue, CONTEXTS_AT_A_MOMENT);
        while self.due_ns <= now.time_ns && self.due_ns < u64::MAX {
            self.moments.push((Moment { time_ns: self.due_ns, ..now }, levels.clone()));
            self.due_ns = self.due_ns.saturating_add(self.step_ns);
            if self.moments.len() == MAX_MOMENTS {
                self.moments = self.moments.drain(..).step_by(2).collect();
                self.step_ns *= 2;
            }
        }
    }

    pub fn finish(self, detail: &mut Detail) {
        let mut lines: BTreeMap<_, Vec<u64>> = BTreeMap::new();
        for (index, (moment, levels)) in self.moments.iter().enumerate() {
            detail.moments.push(*moment);
            for &(context, bytes) in levels {
                lines.entry(provisional(context)).or_insert_with(|| vec![0; self.moments.len()])[index] = whole(bytes);
            }
        }
        let mut trends: Vec<_> = lines.into_iter().map(|(context, live_bytes)| Trend { context, live_bytes }).collect();
        trends.sort_by_cached_key(|trend| std::cmp::Reverse(trend.live_bytes.iter().max().copied()));
        let lesser = trends.split_off(TRENDS_KEPT.min(trends.len()));
        trends.extend(lesser.into_iter().filter(|trend| detail.growth(&trend.live_bytes).is_some()).take(TRENDS_KEPT));
        detail.trends = trends;
    }
}
