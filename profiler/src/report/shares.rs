//! Sums and parts of usages, for rows that a report regroups.

use crate::profile::{Resizes, Usage};

pub(super) fn sum<'a>(parts: impl Iterator<Item = &'a Usage>) -> Usage {
    let mut sum = Usage::default();
    parts.for_each(|part| add(&mut sum, part, 1.0));
    sum
}

pub(super) fn scaled(usage: &Usage, factor: f64) -> Usage {
    let mut scaled = Usage::default();
    add(&mut scaled, usage, factor);
    scaled
}

/// Peaks add up too, as those of one process's rows can, so the sum's `peak_live` is an upper bound.
pub(super) fn add(sum: &mut Usage, part: &Usage, factor: f64) {
    let figures = [
        (&mut sum.count, part.count),
        (&mut sum.bytes, part.bytes),
        (&mut sum.peak_live, part.peak_live),
        (&mut sum.live_at_peak, part.live_at_peak),
        (&mut sum.bytes_at_peak, part.bytes_at_peak),
        (&mut sum.live_at_end, part.live_at_end),
        (&mut sum.bytes_at_end, part.bytes_at_end),
        (&mut sum.wave, part.wave),
        (&mut sum.cross_thread_frees, part.cross_thread_frees),
    ];
    for (sum, figure) in figures {
        *sum = sum.saturating_add(times(figure, factor));
    }
    for (sum, histogram) in [(&mut sum.lifetimes, &part.lifetimes), (&mut sum.censored, &part.censored)] {
        let buckets = histogram.buckets().map(|(value, count)| (value, times(count, factor)));
        buckets.filter(|&(_, count)| count > 0).for_each(|(value, count)| sum.add(value, count));
    }
}

pub(super) fn times(figure: u64, factor: f64) -> u64 {
    (figure as f64 * factor).round() as u64
}

pub(super) fn scaled_resizes(resizes: &Resizes, factor: f64) -> Resizes {
    let mut part = resizes.clone();
    let Resizes { count, grown, small_steps, moved, bytes_moved, .. } = &mut part;
    [count, grown, small_steps, moved, bytes_moved].into_iter().for_each(|figure| *figure = times(*figure, factor));
    part
}
