//! Each thread's part of the contexts. A part is known by count, and is taken to hold for bytes and lifetimes too.

use super::measures::share;
use crate::{
    host::text::printable,
    profile::{Profile, Thread},
};
use anyhow::{Result, ensure};
use std::cmp::Reverse;

pub(super) struct ThreadShare<'a> {
    pub thread: &'a Thread,
    pub allocations: u64,
    /// Indices of contexts, with the thread's part of each.
    pub parts: Vec<(usize, f64)>,
}

/// The busiest first.
pub(super) fn shares(profile: &Profile) -> Vec<ThreadShare<'_>> {
    let contexts = profile.contexts_by_fingerprint();
    let threads = || profile.runs.iter().flat_map(|run| &run.detail.threads);
    let rows = |thread: &Thread| -> Vec<(usize, u64)> {
        thread.allocations.iter().filter_map(|(context, count)| Some((contexts.get(context)?.0, *count))).collect()
    };
    let mut wholes = vec![0u64; profile.contexts.len()];
    threads().flat_map(rows).for_each(|(index, count)| wholes[index] = wholes[index].saturating_add(count));
    let share_of = |thread| {
        let parts: Vec<_> =
            rows(thread).into_iter().map(|(index, count)| (index, share(count, wholes[index]))).collect();
        let allocations: f64 =
            parts.iter().map(|&(index, part)| part * profile.contexts[index].usage.count as f64).sum();
        ThreadShare { thread, allocations: allocations.round() as u64, parts }
    };
    let mut shares: Vec<_> = threads().map(share_of).filter(|it| it.allocations > 0).collect();
    shares.sort_by_key(|it| Reverse(it.allocations));
    shares
}

/// For each context, the part of the threads that have that id, or that text in their names.
pub(super) fn shares_of(profile: &Profile, wanted: &str) -> Result<Vec<f64>> {
    let all = shares(profile);
    ensure!(!all.is_empty(), "this profile does not tell threads apart; record it again with this release");
    let is_wanted =
        |it: &&ThreadShare| wanted.parse().map_or(it.thread.name.contains(wanted), |id: u32| id == it.thread.id);
    let known = || all.iter().take(8).map(|it| label(it.thread)).collect::<Vec<_>>().join(", ");
    ensure!(
        all.iter().any(|it| is_wanted(&it)),
        "no thread \"{}\" allocated; the busiest are {}",
        printable(wanted),
        known()
    );
    let mut parts = vec![0.0; profile.contexts.len()];
    all.iter().filter(is_wanted).flat_map(|it| &it.parts).for_each(|&(index, part)| parts[index] += part);
    Ok(parts)
}

pub(super) fn label(thread: &Thread) -> String {
    printable(format!("{} {}", thread.name, thread.id).trim_start())
}
