//! What a run tells beyond its counts: resident memory, trends, threads, and how sure its estimates are. These types are
//! also the layout of the second part of the file.

use serde::{Deserialize, Serialize};

/// Empty in a profile of format 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Detail {
    /// The mean bytes between two sampled blocks, or zero if blocks were not sampled.
    pub sample_bytes: u64,
    /// Of a run in bursts.
    pub allocations: Option<Interval>,
    /// The resident memory of all processes together: each point has the most before the next.
    pub resident: Vec<ResidentPoint>,
    /// The times at which `trends` have a value.
    pub moments: Vec<Moment>,
    /// Of the contexts that held the most, and of those that grew.
    pub trends: Vec<Trend>,
    /// Of the largest process, near its peak and near its end.
    pub at_peak: Option<Census>,
    pub at_end: Option<Census>,
    /// The first threads that allocated. The later ones share the id zero.
    pub threads: Vec<Thread>,
}

/// Where the true value lies, 19 times in 20. Without `high`, nothing bounds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Interval {
    pub low: u64,
    pub high: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ResidentPoint {
    pub time_ns: u64,
    pub resident_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Moment {
    pub time_ns: u64,
    /// Since the start.
    pub allocations: u64,
}

/// Names a context by its stack, whatever it is merged with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Fingerprint(pub u64);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Trend {
    pub context: Fingerprint,
    /// One for each moment.
    pub live_bytes: Vec<u64>,
}

/// What one process's resident memory held at one time.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Census {
    pub time_ns: u64,
    pub resident: u64,
    /// Code, mapped files and shared memory.
    pub files: u64,
    /// Requested and not yet freed, resident or not.
    pub live: u64,
    /// Known only where the address of every live block was.
    pub pages: Option<PageCensus>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PageCensus {
    /// Live bytes that are not resident.
    pub untouched: u64,
    /// Headers, and what size classes add to requests.
    pub rounding: u64,
    /// The free parts of pages that hold a live block.
    pub pinned: u64,
    /// Pages of the heap that hold none.
    pub kept: u64,
    /// The contexts whose blocks pin the most, with their part of `pinned`.
    pub pinners: Vec<(Fingerprint, u64)>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Thread {
    pub id: u32,
    /// Empty if the thread ended before it was read.
    pub name: String,
    /// Its allocations in each context, scaled up from sampled stacks.
    pub allocations: Vec<(Fingerprint, u64)>,
}

impl Interval {
    /// Whether it is narrow enough for the estimate to be worth printing.
    pub(crate) fn is_telling(self) -> bool {
        self.high.is_some_and(|high| high <= self.low.saturating_mul(4))
    }
}

impl Detail {
    pub(crate) fn most_resident(&self) -> Option<u64> {
        self.resident.iter().map(|point| point.resident_bytes).max()
    }

    /// Gives contexts new names, joins those that get the same, and drops those that get none.
    pub(crate) fn rename(&mut self, name: impl Fn(Fingerprint) -> Option<Fingerprint>) {
        let pinners = [&mut self.at_peak, &mut self.at_end].into_iter().flatten().flat_map(|census| &mut census.pages);
        let threads = self.threads.iter_mut().map(|thread| &mut thread.allocations);
        for rows in pinners.map(|pages| &mut pages.pinners).chain(threads) {
            *rows = joined(rows.drain(..), &name, |sum, more| *sum += more);
            rows.sort_by_key(|&(_, amount)| std::cmp::Reverse(amount));
        }
        let trends = self.trends.drain(..).map(|trend| (trend.context, trend.live_bytes));
        let trends = joined(trends, &name, |sum, more| sum.iter_mut().zip(more).for_each(|(sum, more)| *sum += more));
        self.trends = trends.into_iter().map(|(context, live_bytes)| Trend { context, live_bytes }).collect();
    }
}

fn joined<T>(
    rows: impl Iterator<Item = (Fingerprint, T)>,
    name: impl Fn(Fingerprint) -> Option<Fingerprint>,
    add: impl Fn(&mut T, T),
) -> Vec<(Fingerprint, T)> {
    let mut sums = std::collections::BTreeMap::new();
    for (name, value) in rows.filter_map(|(old, value)| Some((name(old)?, value))) {
        match sums.get_mut(&name) {
            Some(sum) => add(sum, value),
            None => _ = sums.insert(name, value),
        }
    }
    sums.into_iter().collect()
}
