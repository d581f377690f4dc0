//! Narrowing a profile to some sizes or functions.
//!
//! A profile does not hold every figure for every pair of a size and a stack. Where a filter takes only a part of a
//! row, the row's other figures are shared out by count.

use super::{
    measures::{block_size, share, total},
    names::{calls, location_ids},
};
use crate::profile::{Context, LocationId, Profile, Resizes, Site, SizeUsage, Usage};
use rustc_hash::FxHashMap;
use std::{collections::BTreeMap, ops::RangeInclusive};

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub sizes: Option<RangeInclusive<u64>>,
    /// Keeps the contexts in which some function's name contains this.
    pub function: Option<String>,
}

impl Filter {
    /// Also adds a warning that says what was kept, so that every format shows it.
    pub fn apply(&self, profile: &mut Profile) {
        let all = profile.allocations;
        let mut kept = Vec::new();
        if let Some(function) = &self.function {
            keep_function(profile, function);
            kept.push(format!("under \"{function}\""));
        }
        if let Some(sizes) = &self.sizes {
            keep_sizes(profile, sizes);
            kept.push(match (block_size(*sizes.start()), *sizes.end()) {
                (least, u64::MAX) => format!("of {least} or more"),
                (least, most) if most == *sizes.start() => format!("of {least}"),
                (least, most) => format!("of {least} to {}", block_size(most)),
            });
        }
        if kept.is_empty() {
            return;
        }
        profile.allocations = total(profile, |usage| usage.count);
        profile.frees = total(profile, |usage| usage.lifetimes.total());
        profile.peak_bytes = total(profile, |usage| usage.bytes_at_peak).min(profile.peak_bytes);
        let part = super::measures::percent(share(profile.allocations, all));
        if let Some(run) = profile.runs.first_mut() {
            run.warnings.push(format!("Filtered to the allocations {}: {part} of all", kept.join(" and ")));
        }
    }
}

fn keep_function(profile: &mut Profile, text: &str) {
    let is_match = |id| calls(profile, id).any(|call| call.function().contains(text));
    let matches: Vec<bool> = location_ids(profile).map(is_match).collect();
    let keeps = |context: &Context| context.stack.iter().any(|id| matches[id.0 as usize]);
    let mut by_site: FxHashMap<LocationId, Vec<&Context>> = FxHashMap::default();
    for context in &profile.contexts {
        by_site.entry(context.stack[0]).or_default().push(context);
    }
    profile.sites.retain_mut(|site| {
        let contexts = by_site.remove(&site.location).unwrap_or_default();
        let kept: Vec<&Context> = contexts.iter().copied().filter(|context| keeps(context)).collect();
        if kept.len() < contexts.len() {
            narrow_to_contexts(site, &kept, &contexts);
        }
        !kept.is_empty()
    });
    profile.contexts.retain(keeps);

    let mut sizes: BTreeMap<u64, Usage> = BTreeMap::new();
    for row in profile.sites.iter().flat_map(|site| &site.sizes) {
        add(sizes.entry(row.size).or_default(), &row.usage, 1.0);
    }
    for whole in &profile.sizes {
        if let Some(usage) = sizes.get_mut(&whole.size) {
            usage.peak_live = usage.peak_live.min(whole.usage.peak_live);
        }
    }
    profile.sizes = sizes.into_iter().map(|(size, usage)| SizeUsage { size, usage }).collect();
}

fn narrow_to_contexts(site: &mut Site, kept: &[&Context], all: &[&Context]) {
    let by_size = |contexts: &[&Context]| {
        let mut counts: FxHashMap<u64, u64> = FxHashMap::default();
        for &(size, count) in contexts.iter().flat_map(|context| &context.sizes) {
            *counts.entry(size).or_default() += count;
        }
        counts
    };
    let (kept_sizes, all_sizes) = (by_size(kept), by_size(all));
    let part = narrow(site, sum(kept.iter().map(|context| &context.usage)));
    for row in &mut site.sizes {
        let kept = kept_sizes.get(&row.size).copied().unwrap_or(0);
        row.usage = scaled(&row.usage, all_sizes.get(&row.size).map_or(part, |&all| share(kept, all)));
    }
    site.sizes.retain(|row| row.usage.count > 0);
}

fn keep_sizes(profile: &mut Profile, range: &RangeInclusive<u64>) {
    profile.sizes.retain(|row| range.contains(&row.size));
    // For each site that stays: the part of it that does, and the mean size of that part.
    let mut kept: FxHashMap<LocationId, (f64, f64)> = FxHashMap::default();
    profile.sites.retain_mut(|site| {
        let rows = site.sizes.len();
        site.sizes.retain(|row| range.contains(&row.size));
        let part =
            if site.sizes.len() < rows { narrow(site, sum(site.sizes.iter().map(|row| &row.usage))) } else { 1.0 };
        if !site.sizes.is_empty() {
            kept.insert(site.location, (part, share(site.usage.bytes, site.usage.count)));
        }
        !site.sizes.is_empty()
    });
    profile.contexts.retain_mut(|context| {
        let Some(&(part, mean_size)) = kept.get(&context.stack[0]) else { return false };
        if part < 1.0 {
            narrow_to_sizes(context, range, part, mean_size);
        }
        context.usage.count > 0
    });
}

/// The sizes that a context does not list are taken to be like its site's.
fn narrow_to_sizes(context: &mut Context, range: &RangeInclusive<u64>, site_part: f64, mean_size: f64) {
    let listed = |context: &Context| context.sizes.iter().map(|&(_, count)| count).sum::<u64>();
    let unlisted = times(context.usage.count.saturating_sub(listed(context)), site_part);
    context.sizes.retain(|(size, _)| range.contains(size));
    let count = listed(context) + unlisted;
    let bytes = context.sizes.iter().map(|&(size, count)| size * count).sum::<u64>() + times(unlisted, mean_size);
    let (part, byte_part) = (share(count, context.usage.count), share(bytes, context.usage.bytes));
    context.samples = if unlisted == 0 { times(context.samples, part) } else { 0 };
    context.usage = Usage {
        count,
        bytes,
        bytes_at_peak: times(context.usage.bytes_at_peak, byte_part),
        bytes_at_end: times(context.usage.bytes_at_end, byte_part),
        ..scaled(&context.usage, part)
    };
}

/// Gives the site a smaller usage, and says what part of its allocations that is.
fn narrow(site: &mut Site, usage: Usage) -> f64 {
    let part = share(usage.count, site.usage.count);
    site.usage = Usage { peak_live: usage.peak_live.min(site.usage.peak_live), ..usage };
    let Resizes { count, grown, small_steps, moved, bytes_moved, .. } = &mut site.resizes;
    for figure in [count, grown, small_steps, moved, bytes_moved] {
        *figure = times(*figure, part);
    }
    part
}

fn sum<'a>(parts: impl Iterator<Item = &'a Usage>) -> Usage {
    let mut sum = Usage::default();
    parts.for_each(|part| add(&mut sum, part, 1.0));
    sum
}

fn scaled(usage: &Usage, factor: f64) -> Usage {
    let mut scaled = Usage::default();
    add(&mut scaled, usage, factor);
    scaled
}

/// Peaks add up too, as those of one process's rows can, so the sum's `peak_live` is an upper bound.
fn add(sum: &mut Usage, part: &Usage, factor: f64) {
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

fn times(figure: u64, factor: f64) -> u64 {
    (figure as f64 * factor).round() as u64
}
