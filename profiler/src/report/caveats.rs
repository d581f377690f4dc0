//! What a reader must know before trusting a profile's figures. Every format shows these.

use super::measures::{duration_ns, percent, share, total};
use crate::{
    host::text::{bytes, count, printable},
    profile::{Interval, Profile},
};
use std::collections::BTreeSet;

#[derive(serde::Serialize)]
pub(super) struct Caveat {
    /// Whether the figures may mislead. Other caveats only say how to read them.
    pub serious: bool,
    /// One printable line.
    pub text: String,
}

pub(super) fn caveats(profile: &Profile) -> Vec<Caveat> {
    let mut found = Vec::new();
    let mut add = |serious, text: String| found.push(Caveat { serious, text: printable(&text) });
    if profile.allocations == 0 {
        add(true, "There are no allocations to show.".into());
    }
    if profile.lost_events > 0 {
        let lost = count(profile.lost_events);
        add(true, format!("{lost} events were lost, so counts are too low and some freed blocks look alive."));
    }
    if profile.is_from_bursts() {
        let observed = profile.runs.iter().map(|run| run.observed_ns).fold(0, u64::saturating_add);
        let part = percent(share(observed, duration_ns(profile)));
        add(true, format!("Figures are estimates, scaled up from bursts that covered {part} of the time."));
    }
    if let Some(every) = profile.runs.iter().map(|run| run.detail.sample_bytes).max().filter(|&every| every > 0) {
        let samples = count(profile.contexts.iter().map(|context| context.samples).sum());
        let error = profile.sampling().map_or(0, |sampling| sampling.bytes_error(profile.peak_bytes));
        let (every, error) = (bytes(every), bytes(error));
        add(
            true,
            format!("Figures are estimates from {samples} blocks, one in about {every}. The peak is within {error}."),
        );
    }
    match profile.allocation_interval() {
        _ if !profile.has_totals() => {
            add(true, "The bursts tell shares, and no totals. Record for longer, or with --sample.".into())
        }
        Some(Interval { low, high: Some(high) }) if (low..=high).contains(&profile.allocations) => {
            add(false, format!("There were {} to {} allocations (95% interval).", count(low), count(high)));
        }
        _ => {}
    }
    for warning in profile.runs.iter().flat_map(|run| &run.warnings).collect::<BTreeSet<_>>() {
        add(true, sentence(warning));
    }
    for program in profile.runs.iter().flat_map(|run| &run.built_in_allocators).collect::<BTreeSet<_>>() {
        add(true, format!("{program} has its allocator built in, and a preload cannot replace it."));
    }
    let censored = total(profile, |usage| usage.censored.total());
    if censored > 0 && !profile.has_totals() {
        add(false, "Censored lifetimes (≥) are of blocks that outlived the watching.".into());
    } else if censored > 0 {
        add(false, format!("Censored lifetimes (≥): {} blocks outlived the watching.", count(censored)));
    }
    if profile.sampling().is_none() && profile.contexts.iter().any(|context| context.samples < context.usage.count) {
        add(false, "Stacks were sampled, so a site's split among contexts is an estimate (~).".into());
    }
    if profile.unseen_frees > 0 && profile.has_totals() {
        add(false, format!("{} frees were of blocks from before the watching.", count(profile.unseen_frees)));
    }
    if profile.failed_allocations > 0 {
        add(false, format!("{} allocations failed.", count(profile.failed_allocations)));
    }
    found
}

/// With a full stop, also so that no reader of folded stacks takes a last number for a count.
fn sentence(text: &str) -> String {
    format!("{}.", text.trim_end_matches('.'))
}
