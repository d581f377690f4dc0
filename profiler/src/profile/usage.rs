//! Arithmetic on what was counted: sums, and lifetime quantiles.

use super::{
    Resizes, Usage,
    histogram::{lowest_in, middle_of},
};

/// A quantile of lifetimes, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// To within an eighth.
    About(u64),
    /// Watching stopped before that many blocks had been freed.
    AtLeast(u64),
}

impl Lifetime {
    pub fn nanoseconds(self) -> u64 {
        let (Self::About(nanoseconds) | Self::AtLeast(nanoseconds)) = self;
        nanoseconds
    }
}

impl Usage {
    /// The age by which that share of the blocks is freed; `None` without blocks. This is the Kaplan-Meier estimate: a
    /// censored block counts as alive up to its age, and from then on is taken to fare like those still watched.
    pub fn lifetime(&self, quantile: f64) -> Option<Lifetime> {
        let mut watched = self.lifetimes.total().saturating_add(self.censored.total());
        let mut censored = self.censored.0.iter().peekable();
        let mut surviving = 1.0;
        for (&bucket, &freed) in &self.lifetimes.0 {
            while let Some((_, &count)) = censored.next_if(|&(&age, _)| age < bucket) {
                watched = watched.saturating_sub(count);
            }
            surviving *= 1.0 - freed as f64 / watched as f64;
            watched = watched.saturating_sub(freed);
            // The margin keeps rounding from carrying an exact tie on to the next bucket.
            if 1.0 - surviving >= quantile - 1e-12 {
                return Some(Lifetime::About(middle_of(bucket)));
            }
        }
        self.censored.0.last_key_value().map(|(&oldest, _)| Lifetime::AtLeast(lowest_in(oldest)))
    }

    /// Adds the same row of another process or run: totals add up, and of two peaks the higher stays.
    pub fn absorb(&mut self, other: &Self) {
        add(&mut self.count, other.count);
        add(&mut self.bytes, other.bytes);
        add(&mut self.live_at_end, other.live_at_end);
        add(&mut self.bytes_at_end, other.bytes_at_end);
        add(&mut self.cross_thread_frees, other.cross_thread_frees);
        self.peak_live = self.peak_live.max(other.peak_live);
        self.live_at_peak = self.live_at_peak.max(other.live_at_peak);
        self.bytes_at_peak = self.bytes_at_peak.max(other.bytes_at_peak);
        self.wave = self.wave.max(other.wave);
        self.lifetimes.absorb(&other.lifetimes);
        self.censored.absorb(&other.censored);
    }

    /// For a row of a heap whose peak is not the highest.
    pub(super) fn forget_heap_peak(&mut self) {
        (self.live_at_peak, self.bytes_at_peak) = (0, 0);
    }
}

impl Resizes {
    pub(crate) fn absorb(&mut self, other: &Self) {
        add(&mut self.count, other.count);
        add(&mut self.grown, other.grown);
        add(&mut self.small_steps, other.small_steps);
        add(&mut self.moved, other.moved);
        add(&mut self.bytes_moved, other.bytes_moved);
        self.longest_chain = self.longest_chain.max(other.longest_chain);
    }
}

pub(super) fn add(sum: &mut u64, amount: u64) {
    *sum = sum.saturating_add(amount);
}
