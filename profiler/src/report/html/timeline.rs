//! The curves of the page's chart of memory over time.

use crate::{
    host::text::printable,
    profile::{Profile, Run},
    report::names::context_name,
};
use serde::Serialize;
use std::{cmp::Reverse, collections::BTreeMap};

const MOST_LAYERS: usize = 7;

/// Nanoseconds and bytes.
type Curve = Vec<(u64, u64)>;

#[derive(Serialize)]
pub(super) struct Timeline {
    /// One of each for every run that knows it.
    live: Vec<Curve>,
    resident: Vec<Curve>,
    /// The live bytes of the largest contexts, where there is one run.
    layers: Vec<(String, Curve)>,
}

impl Timeline {
    pub fn of(profile: &Profile) -> Self {
        let live = |run: &Run| run.timeline.iter().map(|point| (point.time_ns, point.live_bytes)).collect();
        let resident =
            |run: &Run| Curve::from_iter(run.detail.resident.iter().map(|it| (it.time_ns, it.resident_bytes)));
        Self {
            live: profile.runs.iter().filter(|run| !run.is_in_bursts() && !run.timeline.is_empty()).map(live).collect(),
            resident: profile.runs.iter().map(resident).filter(|curve| !curve.is_empty()).collect(),
            layers: match &profile.runs[..] {
                [run] if !run.is_in_bursts() => layers(profile, run),
                _ => Vec::new(),
            },
        }
    }
}

fn layers(profile: &Profile, run: &Run) -> Vec<(String, Curve)> {
    let contexts = profile.contexts_by_fingerprint();
    let mut by_name: BTreeMap<String, Curve> = BTreeMap::new();
    for trend in &run.detail.trends {
        let Some((_, context)) = contexts.get(&trend.context) else { continue };
        let flat = || run.detail.moments.iter().map(|moment| (moment.time_ns, 0)).collect();
        let curve = by_name.entry(printable(&context_name(profile, context))).or_insert_with(flat);
        curve.iter_mut().zip(&trend.live_bytes).for_each(|(point, bytes)| point.1 += bytes);
    }
    let highest = |curve: &Curve| curve.iter().map(|point| point.1).max().unwrap_or(0);
    let mut layers: Vec<_> = by_name.into_iter().filter(|(_, it)| highest(it) > profile.peak_bytes / 200).collect();
    layers.sort_by_cached_key(|(_, curve)| Reverse(highest(curve)));
    layers.truncate(MOST_LAYERS);
    layers
}
