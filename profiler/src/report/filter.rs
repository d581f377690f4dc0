//! Narrowing a profile to some sizes, functions or threads.
//!
//! A profile does not hold every figure for every pair of a size and a stack. Where a filter takes only a part of a
//! row, the row's other figures are shared out by count.

use super::{
    measures::{block_size, share, total},
    names::{calls, location_ids},
    shares::{add, scaled, scaled_resizes, sum, times},
    threads,
};
use crate::profile::{Context, LocationId, Profile, Site, SizeUsage, Usage};
use anyhow::Result;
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
        self.narrow(profile, Vec::new());
    }

    /// The same within the threads that have that id, or that text in their names.
    pub(crate) fn apply_in(&self, profile: &mut Profile, thread: Option<&str>) -> Result<()> {
        if let Some(thread) = thread {
            keep_contexts(profile, &threads::shares_of(profile, thread)?);
        }
        self.narrow(profile, thread.map(|thread| format!("by thread \"{thread}\"")).into_iter().collect());
        Ok(())
    }

    fn narrow(&self, profile: &mut Profile, mut kept: Vec<String>) {
        let all = profile.allocations;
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
    let keeps = |context: &Context| f64::from(context.stack.iter().any(|id| matches[id.0 as usize]));
    keep_contexts(profile, &Vec::from_iter(profile.contexts.iter().map(keeps)));
}

/// Keeps that part of each context.
fn keep_contexts(profile: &mut Profile, parts: &[f64]) {
    let part_of = |(context, &part): (&Context, &f64)| Context {
        stack: context.stack.clone(),
        samples: times(context.samples, part),
        usage: scaled(&context.usage, part),
        sizes: context.sizes.iter().map(|&(size, count)| (size, times(count, part))).collect(),
    };
    let parts = profile.contexts.iter().zip(parts).filter(|&(_, &part)| part > 0.0);
    let kept: Vec<Context> = parts.map(part_of).filter(|context| context.usage.count > 0).collect();
    let (mut all_by_site, mut kept_by_site) = (by_site(&profile.contexts), by_site(&kept));
    profile.sites.retain_mut(|site| {
        let [all, kept] = [&mut all_by_site, &mut kept_by_site].map(|it| it.remove(&site.location).unwrap_or_default());
        let count = |contexts: &[&Context]| contexts.iter().map(|context| context.usage.count).sum::<u64>();
        if count(&kept) < count(&all) {
            narrow_to_contexts(site, &kept, &all);
        }
        !kept.is_empty()
    });
    profile.contexts = kept;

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

fn by_site(contexts: &[Context]) -> FxHashMap<LocationId, Vec<&Context>> {
    let mut sites: FxHashMap<LocationId, Vec<&Context>> = FxHashMap::default();
    contexts.iter().for_each(|context| sites.entry(context.stack[0]).or_default().push(context));
    sites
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
    site.resizes = scaled_resizes(&site.resizes, part);
    part
}
