//! A profile as people are shown it: without the frames of standard libraries and wrappers, so that each site and each
//! context starts in their own code.

use super::{
    measures::share,
    names::location_ids,
    shares::{add, scaled_resizes},
};
use crate::profile::{
    Authorship, Context, Fingerprints, Location, LocationId, Profile, Resizes, Site, SizeUsage, Usage,
};
use rustc_hash::FxHashMap;
use std::{borrow::Cow, cmp::Reverse, collections::BTreeMap};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Frames {
    Own,
    All,
}

pub(super) struct View<'a> {
    pub whole: &'a Profile,
    pub authorship: Authorship,
    /// Its sites' rows by size hold only counts.
    pub shown: Cow<'a, Profile>,
}

impl<'a> View<'a> {
    pub fn new(whole: &'a Profile, frames: Frames) -> Self {
        Self::with(whole, Authorship::of(whole), frames)
    }

    pub fn with(whole: &'a Profile, authorship: Authorship, frames: Frames) -> Self {
        let shown = if frames == Frames::Own { Cow::Owned(own_view(whole, &authorship)) } else { Cow::Borrowed(whole) };
        Self { whole, authorship, shown }
    }
}

fn own_view(whole: &Profile, authorship: &Authorship) -> Profile {
    let own_stack = |context: &Context| {
        let own: Vec<_> = context.stack.iter().copied().filter(|&id| authorship.has_own(id)).collect();
        if own.is_empty() { context.stack.clone() } else { own }
    };
    let stacks: Vec<_> = whole.contexts.iter().map(own_stack).collect();
    let own_location = |(id, location): (LocationId, &Location)| {
        let is_shown = |&(index, _): &(usize, _)| authorship.is_own((id, index)) || !authorship.has_own(id);
        let frames = location.frames.iter().enumerate().filter(is_shown).map(|(_, frame)| frame.clone()).collect();
        Location { frames, ..*location }
    };
    let fingerprints = Fingerprints::new(whole);
    let renaming =
        whole.contexts.iter().zip(&stacks).map(|(old, new)| (fingerprints.of(&old.stack), fingerprints.of(new)));
    let (renaming, mut runs): (FxHashMap<_, _>, _) = (renaming.collect(), whole.runs.clone());
    runs.iter_mut().for_each(|run| run.detail.rename(|old| renaming.get(&old).copied()));
    Profile {
        runs,
        modules: whole.modules.clone(),
        locations: location_ids(whole).zip(&whole.locations).map(own_location).collect(),
        sizes: whole.sizes.clone(),
        sites: sites(whole, &stacks),
        contexts: contexts(whole, stacks),
        ..*whole
    }
}

/// A site whose contexts all lead to one of the user's calls keeps its exact figures. Another is shared out.
fn sites(whole: &Profile, stacks: &[Vec<LocationId>]) -> Vec<Site> {
    let mut parts: FxHashMap<LocationId, Vec<(LocationId, &Context)>> = FxHashMap::default();
    whole.contexts.iter().zip(stacks).for_each(|(it, own)| parts.entry(it.stack[0]).or_default().push((own[0], it)));
    let mut sums: FxHashMap<LocationId, (Usage, BTreeMap<u64, u64>, Resizes)> = FxHashMap::default();
    let mut count_in = |location, usage: &Usage, sizes: &mut dyn Iterator<Item = (u64, u64)>, resizes: &Resizes| {
        let sum = sums.entry(location).or_default();
        add(&mut sum.0, usage, 1.0);
        sizes.for_each(|(size, count)| *sum.1.entry(size).or_default() += count);
        sum.2.absorb(resizes);
    };
    for site in &whole.sites {
        let parts = parts.remove(&site.location).unwrap_or_default();
        let leader = parts.first().map_or(site.location, |&(leader, _)| leader);
        if parts.iter().all(|&(other, _)| other == leader) {
            count_in(leader, &site.usage, &mut site.sizes.iter().map(|row| (row.size, row.usage.count)), &site.resizes);
            continue;
        }
        for (leader, Context { usage, sizes, .. }) in parts {
            let resizes = scaled_resizes(&site.resizes, share(usage.count, site.usage.count));
            count_in(leader, usage, &mut sizes.iter().copied(), &resizes);
        }
    }
    let row = |(size, count)| SizeUsage { size, usage: Usage { count, ..Usage::default() } };
    let mut sites = Vec::from_iter(sums.into_iter().map(|(location, (usage, sizes, resizes))| Site {
        location,
        usage,
        sizes: sizes.into_iter().map(row).collect(),
        resizes,
    }));
    sites.sort_unstable_by_key(|site| (Reverse(site.usage.count), site.location));
    sites
}

fn contexts(whole: &Profile, stacks: Vec<Vec<LocationId>>) -> Vec<Context> {
    let mut joined: Vec<Context> = Vec::new();
    let mut places: FxHashMap<Vec<LocationId>, usize> = FxHashMap::default();
    for (context, stack) in whole.contexts.iter().zip(stacks) {
        let place = *places.entry(stack.clone()).or_insert(joined.len());
        let Some(sum) = joined.get_mut(place) else {
            joined.push(Context { stack, usage: context.usage.clone(), sizes: context.sizes.clone(), ..*context });
            continue;
        };
        sum.samples += context.samples;
        add(&mut sum.usage, &context.usage, 1.0);
        for &(size, count) in &context.sizes {
            match sum.sizes.iter_mut().find(|row| row.0 == size) {
                Some(row) => row.1 += count,
                None => sum.sizes.push((size, count)),
            }
        }
    }
    joined.sort_by_key(|context| Reverse(context.usage.count));
    joined
}
