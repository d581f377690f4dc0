//! The statistics of blocks that were picked by bytes: what one stands for, and how far an estimate may be off.

use super::{Interval, Profile, Usage};
use heapfit_recorder::ring::SAMPLE_PADDING;

/// Standard deviations on each side of a 95% interval.
const DEVIATIONS: f64 = 1.96;

/// The mean bytes between two samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampling(f64);

impl Sampling {
    pub fn every(bytes: u64) -> Option<Self> {
        (bytes > 0).then_some(Self(bytes as f64))
    }

    /// The inverse of a block's chance to be picked.
    #[inline(never)]
    pub fn weight(self, size: u64) -> f64 {
        -1.0 / (-(size as f64 + SAMPLE_PADDING as f64) / self.0).exp_m1()
    }

    /// Half the 95% interval of a count of blocks, from its estimates by size.
    pub fn count_error(self, sizes: impl Iterator<Item = (u64, u64)>) -> u64 {
        let variance: f64 = sizes.map(|(size, count)| count as f64 * (self.weight(size) - 1.0)).sum();
        (DEVIATIONS * variance.sqrt()) as u64
    }

    /// The same, at most, for a sum of bytes.
    pub fn bytes_error(self, bytes: u64) -> u64 {
        (DEVIATIONS * (bytes as f64 * self.0).sqrt()) as u64
    }

    /// The highest of many noisy values is too high, by about a sample and a standard deviation.
    pub(super) fn correct_extremes(self, usage: &mut Usage) {
        let spread = self.weight(usage.bytes / usage.count.max(1)) - 1.0;
        let corrected = |blocks: u64| (blocks as f64 - spread - (blocks as f64 * spread).sqrt()) as u64;
        usage.peak_live = corrected(usage.peak_live).max(usage.live_at_peak).max(usage.live_at_end).max(1);
        usage.wave = corrected(corrected(usage.wave));
    }
}

impl Profile {
    /// The coarsest of any run.
    pub(crate) fn sampling(&self) -> Option<Sampling> {
        Sampling::every(self.runs.iter().map(|run| run.detail.sample_bytes).max()?)
    }

    /// Of `allocations`. `None` if that is exact, or if its release did not say.
    pub(crate) fn allocation_interval(&self) -> Option<Interval> {
        if !self.is_from_bursts() {
            let error = self.sampling()?.count_error(self.sizes.iter().map(|row| (row.size, row.usage.count)));
            return Some(Interval {
                low: self.allocations.saturating_sub(error),
                high: Some(self.allocations + error),
            });
        }
        let mut sum = Interval { low: 0, high: Some(0) };
        for run in &self.runs {
            let Interval { low, high } = run.detail.allocations?;
            sum = Interval { low: sum.low + low, high: sum.high.zip(high).map(|(sum, high)| sum + high) };
        }
        Some(sum)
    }

    /// Whether counts mean something by themselves, and not only as shares.
    pub(crate) fn has_totals(&self) -> bool {
        let mut intervals = self.runs.iter().filter(|run| run.is_in_bursts()).flat_map(|run| run.detail.allocations);
        intervals.all(Interval::is_telling)
    }
}
