//! An allocator's runs, and the figures that they give.

use super::{Allocator, Estimate};
use std::path::PathBuf;

/// One run's figures. With a load, `seconds` is the load's, and the others are the server's.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Sample {
    pub round: usize,
    pub seconds: f64,
    /// User and system time of all the run's processes.
    pub cpu_seconds: f64,
    /// The peak of the largest process, or of all together where that is more.
    pub peak_rss: u64,
    /// The average over the run of what its processes held together.
    pub mean_rss: u64,
    /// What a server's processes held together after the quiet time.
    pub settled_rss: Option<u64>,
    /// The largest process's peak, less its code and mapped files.
    pub heap_bytes: u64,
}

impl Sample {
    /// A run of which only one time and one size are known.
    pub(crate) fn plain(round: usize, seconds: f64, peak_rss: u64) -> Self {
        let (cpu_seconds, mean_rss, heap_bytes) = (seconds, peak_rss, peak_rss);
        Self { round, seconds, cpu_seconds, peak_rss, mean_rss, settled_rss: None, heap_bytes }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    Seconds,
    CpuSeconds,
    PeakRss,
    HeapBytes,
    MeanRss,
    SettledRss,
}

impl Metric {
    /// Never zero, so that it has a logarithm.
    pub(super) fn of(self, sample: &Sample) -> Option<f64> {
        let value = match self {
            Self::Seconds => sample.seconds,
            Self::CpuSeconds => sample.cpu_seconds,
            Self::PeakRss => sample.peak_rss as f64,
            Self::MeanRss => sample.mean_rss as f64,
            Self::SettledRss => sample.settled_rss? as f64,
            Self::HeapBytes => sample.heap_bytes as f64,
        };
        Some(value.max(1e-6))
    }
}

/// An allocator and its runs so far.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub allocator: Allocator,
    pub samples: Vec<Sample>,
    /// Why it runs no more.
    pub disqualified: Option<String>,
    /// Whether a run's standard output differed from the warm-up's.
    pub output_differed: bool,
    pub details: Details,
}

/// What else an entry's runs have shown.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Details {
    /// Seconds since the start and resident bytes, in the latest run.
    pub(crate) timeline: Vec<(f64, u64)>,
    /// Each `--metric` with its value in every run.
    pub(crate) readings: Vec<(String, Vec<f64>)>,
    /// The program that did the work, if it did that without this allocator.
    pub(crate) unreached: Option<PathBuf>,
    /// Whether it left the race early, behind another peer.
    pub(crate) dropped: bool,
    /// Whether the server had to be killed.
    pub(crate) ignored_stop: bool,
}

impl Entry {
    pub(crate) fn new(allocator: Allocator) -> Self {
        Self { allocator, samples: Vec::new(), disqualified: None, output_differed: false, details: Details::default() }
    }

    /// `None` before its first run, and once it is disqualified.
    pub fn estimate(&self, metric: Metric) -> Option<Estimate> {
        Estimate::of(self.samples.iter().filter_map(|sample| metric.of(sample))).filter(|_| self.disqualified.is_none())
    }

    /// This entry's figure over `other`'s. The interval comes from runs of the same round, so a drift in the machine's
    /// speed does not widen it.
    pub fn ratio(&self, other: &Self, metric: Metric) -> Option<Estimate> {
        let value = self.estimate(metric)?.value / other.estimate(metric)?.value;
        let pairs = self.samples.iter().filter_map(|ours| {
            let theirs = other.samples.iter().find(|theirs| theirs.round == ours.round)?;
            Some(metric.of(ours)? / metric.of(theirs)?)
        });
        Some(Estimate::of(pairs).map_or(Estimate { value, interval: None }, |paired| paired.centred_on(value)))
    }

    /// The estimate of each `--metric`.
    pub(crate) fn readings(&self) -> impl Iterator<Item = (&str, Estimate)> {
        let readings = self.details.readings.iter().filter(|_| self.disqualified.is_none());
        readings.filter_map(|(name, values)| Some((name.as_str(), Estimate::of_any(values)?)))
    }
}
