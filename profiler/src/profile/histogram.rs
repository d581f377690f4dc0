//! A sparse logarithmic histogram.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Counts in buckets, four for each doubling.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram(pub(super) BTreeMap<u8, u64>);

impl Histogram {
    pub fn add(&mut self, value: u64, count: u64) {
        self.add_to_bucket(bucket_of(value), count);
    }

    pub(super) fn add_to_bucket(&mut self, bucket: u8, count: u64) {
        if count > 0 {
            let sum = self.0.entry(bucket).or_default();
            *sum = sum.saturating_add(count);
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        other.0.iter().for_each(|(&bucket, &count)| self.add_to_bucket(bucket, count));
    }

    /// Each occupied bucket's lowest value and count, ascending.
    pub fn buckets(&self) -> impl Iterator<Item = (u64, u64)> + '_ {
        self.0.iter().map(|(&bucket, &count)| (lowest_in(bucket), count))
    }

    pub fn total(&self) -> u64 {
        self.0.values().fold(0, |sum, &count| sum.saturating_add(count))
    }
}

#[inline(always)]
pub(super) const fn bucket_of(value: u64) -> u8 {
    let shift = 61 - (value | 4).leading_zeros();
    (shift as u64 * 4 + (value >> shift)) as u8
}

pub(super) fn lowest_in(bucket: u8) -> u64 {
    let bucket = u64::from(bucket);
    if bucket < 4 { bucket } else { (4 + bucket % 4) << (bucket / 4 - 1) }
}

pub(super) fn middle_of(bucket: u8) -> u64 {
    lowest_in(bucket) + (1 << (bucket / 4).saturating_sub(1)) / 2
}
