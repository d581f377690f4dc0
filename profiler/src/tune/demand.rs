//! A profile's rows, summed by the block size that would serve them.

use crate::profile::{Profile, SizeUsage, Usage};
use heapfit_config::{Alignment, limits::BLOCK_SIZE};
use std::collections::BTreeMap;

/// A size is hot with this share of the allocations or of the heap's peak.
pub const HOT_PERCENT: u32 = 2;

#[derive(Clone, Debug, Default)]
pub struct Demand {
    pub usage: Usage,
    /// The blocks that have to be held at once.
    pub held: u64,
}

impl Demand {
    pub fn of(profile: &Profile, usage: &Usage) -> Self {
        let held = if profile.is_from_bursts() {
            // Bursts do not see the heap's size. The blocks that outlast a burst are the ones that it is made of.
            usage.peak_live.max(usage.censored.total() / 4)
        } else {
            // A size's own peak need not come with the heap's, and then counts for less.
            usage.live_at_peak.max(usage.peak_live / 2)
        };
        Self { usage: usage.clone(), held }
    }

    /// Takes out a part that a pool of its own serves. The lifetimes stay as they were.
    pub fn subtract(&mut self, part: &Self) {
        self.held = self.held.saturating_sub(part.held);
        self.usage.count = self.usage.count.saturating_sub(part.usage.count);
        self.usage.bytes_at_peak = self.usage.bytes_at_peak.saturating_sub(part.usage.bytes_at_peak);
        self.usage.wave = self.usage.wave.saturating_sub(part.usage.wave);
    }

    /// The part that `count` of the allocations make up.
    pub fn scaled_to(&self, count: u64) -> Self {
        let scale = |value: u64| (value as f64 * count as f64 / self.usage.count.max(1) as f64) as u64;
        let mut part = self.clone();
        let Usage { bytes_at_peak, live_at_end, wave, .. } = &mut part.usage;
        [&mut part.held, bytes_at_peak, live_at_end, wave].into_iter().for_each(|value| *value = scale(*value));
        part.usage.count = count;
        part
    }

    pub fn add(&mut self, other: &Self) {
        // These are rows of one heap, so their peaks add up, where `absorb` would keep the higher.
        let sum = |field: fn(&Usage) -> u64| field(&self.usage).saturating_add(field(&other.usage));
        let peaks = (sum(|usage| usage.bytes_at_peak), sum(|usage| usage.wave));
        self.usage.absorb(&other.usage);
        (self.usage.bytes_at_peak, self.usage.wave) = peaks;
        self.held = self.held.saturating_add(other.held);
    }
}

/// The rows that `class_of` has a class for, summed by class.
pub fn by_class(profile: &Profile, rows: &[SizeUsage], class_of: impl Fn(u64) -> Option<u32>) -> BTreeMap<u32, Demand> {
    let mut demands = BTreeMap::<u32, Demand>::new();
    for row in rows {
        if let Some(class) = class_of(row.size) {
            demands.entry(class).or_default().add(&Demand::of(profile, &row.usage));
        }
    }
    demands
}

/// The same for the smallest blocks that the alignment allows.
pub fn by_size(profile: &Profile, rows: &[SizeUsage], alignment: Alignment) -> BTreeMap<u32, Demand> {
    let small = |size| u32::try_from(size).ok().filter(|size| size <= BLOCK_SIZE.end());
    by_class(profile, rows, |size| Some(small(size)?.max(*BLOCK_SIZE.start()).next_multiple_of(alignment.bytes())))
}

/// The class among `classes`, which ascend, that serves a request.
pub fn class_in(classes: &[u32], size: u64) -> Option<u32> {
    classes.get(classes.partition_point(|&class| u64::from(class) < size)).copied()
}

/// A whole percentage.
pub fn percent(part: u64, whole: u64) -> u32 {
    (100.0 * part as f64 / whole.max(1) as f64).round().min(100.0) as u32
}
