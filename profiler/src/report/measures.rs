//! Figures that several formats derive from a profile, and their wording.

use crate::{
    host::text::{bytes, count, nanoseconds},
    profile::{Lifetime, Profile, Usage},
};
use std::cmp::Reverse;

/// What makes a size, a site or a context heavy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Weight {
    /// Allocations
    Count,
    /// Bytes allocated in all
    Bytes,
    /// Bytes alive at the heap's peak
    Peak,
    /// Bytes alive at the end
    End,
}

impl Weight {
    pub(super) fn of(self, usage: &Usage) -> u64 {
        match self {
            Self::Count => usage.count,
            Self::Bytes => usage.bytes,
            Self::Peak => usage.bytes_at_peak,
            Self::End => usage.bytes_at_end,
        }
    }

    /// The `top` heaviest rows, the heaviest first. Equal rows keep their order.
    pub(super) fn heaviest<T>(self, rows: &[T], usage: fn(&T) -> &Usage, top: Option<usize>) -> Vec<&T> {
        let mut ranked: Vec<&T> = rows.iter().collect();
        ranked.sort_by_cached_key(|row| Reverse(self.of(usage(row))));
        ranked.truncate(top.unwrap_or(usize::MAX));
        ranked
    }
}

/// Bands of lifetime, a power of ten each. The last holds the censored blocks.
pub(super) const BANDS: [&str; 10] =
    ["< 1 µs", "< 10 µs", "< 100 µs", "< 1 ms", "< 10 ms", "< 100 ms", "< 1 s", "< 10 s", "≥ 10 s", "still alive"];

pub(super) fn bands(usage: &Usage) -> [u64; BANDS.len()] {
    let mut bands = [0; BANDS.len()];
    for (lowest, blocks) in usage.lifetimes.buckets() {
        let middle = lowest.saturating_add(lowest / 10);
        bands[(middle.max(100).ilog10() as usize - 2).min(BANDS.len() - 2)] += blocks;
    }
    bands[BANDS.len() - 1] = usage.censored.total();
    bands
}

pub(super) fn total(profile: &Profile, figure: impl Fn(&Usage) -> u64) -> u64 {
    profile.sizes.iter().map(|row| figure(&row.usage)).fold(0, u64::saturating_add)
}

/// The time that all the runs took together.
pub(super) fn duration_ns(profile: &Profile) -> u64 {
    profile.runs.iter().map(|run| run.duration_ns).fold(0, u64::saturating_add)
}

pub(super) fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// `41%`, `2.5%`.
pub(super) fn percent(share: f64) -> String {
    let decimals = usize::from(share > 0.0 && share < 0.0995);
    format!("{:.decimals$}%", share * 100.0)
}

/// A block's size, exact where size classes care.
pub(super) fn block_size(size: u64) -> String {
    if size < 100_000 { format!("{} B", count(size)) } else { bytes(size) }
}

/// `40 µs`, or `≥ 2 s` where over half of the blocks were censored.
pub(super) fn median_lifetime(usage: &Usage) -> String {
    match usage.lifetime(0.5) {
        Some(Lifetime::About(time)) => nanoseconds(time),
        Some(Lifetime::AtLeast(time)) => format!("≥ {}", nanoseconds(time)),
        None => "unknown".into(),
    }
}

/// The commonest of some (size, allocations), with a `+` if there are others.
pub(super) fn commonest_size(sizes: impl ExactSizeIterator<Item = (u64, u64)>) -> String {
    let more = if sizes.len() > 1 { "+" } else { "" };
    sizes.max_by_key(|&(_, allocations)| allocations).map_or(String::new(), |(size, _)| block_size(size) + more)
}

/// The most resident memory of any run.
pub(super) fn most_resident(profile: &Profile) -> Option<u64> {
    profile.runs.iter().filter_map(|run| run.detail.most_resident()).max()
}

/// Stands for a figure that bursts do not tell.
pub(super) const UNKNOWN: &str = "?";

pub(super) fn count_if_known(profile: &Profile, allocations: u64) -> String {
    if profile.has_totals() { count(allocations) } else { UNKNOWN.into() }
}

pub(super) fn live_if_known(profile: &Profile, figure: String) -> String {
    if profile.is_from_bursts() { UNKNOWN.into() } else { figure }
}
