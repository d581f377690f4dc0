//! What the processes that have ended leave behind, and how it becomes a profile.

use super::{
    catalogue::ContextId,
    census::provisional,
    contexts::{self, Sampled},
    process::Process,
    rows::Key,
    shared::Shared,
    tally::whole,
};
use crate::{
    capture::event::Time,
    profile::{
        Detail, Fingerprint, Fingerprints, LargeStep, Location, Module, ModuleId, Profile, Run, Site, SizeUsage,
        Thread, Usage, merge,
    },
    symbols::{Binaries, BinaryId, Place, Search},
};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// Only the busiest executables are named.
const MAX_EXECUTABLES: usize = 64;

#[derive(Default)]
pub struct Totals {
    rows: FxHashMap<Key, Usage>,
    pub allocations: f64,
    peak_bytes: u64,
    large_trace: Vec<LargeStep>,
    threads: u32,
    allocations_by_executable: BTreeMap<String, f64>,
}

impl Totals {
    pub fn add(&mut self, process: Process, now: Time, weight: f64) {
        let Process { executable, mut heap, allocations, threads, .. } = process;
        self.allocations += allocations;
        self.threads = self.threads.max(threads.len() as u32);
        if allocations > 0.0 && !executable.as_os_str().is_empty() {
            *self.allocations_by_executable.entry(executable.to_string_lossy().into()).or_default() += allocations;
        }
        let is_highest = heap.peak_bytes() > self.peak_bytes;
        if is_highest {
            self.peak_bytes = heap.peak_bytes();
            self.large_trace = std::mem::take(&mut heap.large.steps);
            self.rows.values_mut().for_each(Usage::forget_heap_peak);
        }
        for (key, mut usage) in heap.finish(now, weight) {
            if !is_highest {
                usage.forget_heap_peak();
            }
            self.rows.entry(key).or_default().absorb(&usage);
        }
    }

    pub fn into_profile(self, mut run: Run, mut shared: Shared, search: &Search) -> Profile {
        let mut executables = Vec::from_iter(self.allocations_by_executable);
        executables.sort_by(|a, b| b.1.total_cmp(&a.1));
        run.executables = executables.into_iter().map(|(path, _)| path).take(MAX_EXECUTABLES).collect();
        (run.threads, run.large_trace) = (self.threads, self.large_trace);
        if shared.catalogue.has_short_stacks {
            run.warnings
                .push("there were too many distinct stacks to keep; some have only their two inner frames".into());
        }
        let mut profile = Profile {
            allocations: whole(self.allocations),
            frees: whole(shared.frees),
            unseen_frees: whole(shared.unseen_frees),
            failed_allocations: whole(shared.failed_allocations),
            lost_events: shared.lost_events,
            peak_bytes: self.peak_bytes,
            ..Profile::default()
        };
        add_rows(&mut profile, self.rows, &mut shared);
        add_locations(&mut profile, &shared.catalogue.places, &shared.binaries, search, &mut run.warnings);
        name_contexts(&mut run.detail, &profile, &shared);
        run.warnings.extend(search.problems());
        profile.runs.push(run);
        // This puts everything in order, and joins the copies of one build that were mapped from different files.
        merge([profile])
    }
}

fn add_rows(profile: &mut Profile, rows: FxHashMap<Key, Usage>, shared: &mut Shared) {
    let catalogue = &shared.catalogue;
    let mut stacks: FxHashMap<_, _> = catalogue.stacks.iter().map(|(stack, &id)| (id, stack.clone())).collect();
    let mut sizes: FxHashMap<_, Vec<SizeUsage>> = FxHashMap::default();
    let mut sampled: FxHashMap<_, Vec<Sampled>> = FxHashMap::default();
    for (key, usage) in rows {
        match key {
            Key::Size(size) => profile.sizes.push(SizeUsage { size, usage }),
            Key::SiteSize(site, size) => sizes.entry(site).or_default().push(SizeUsage { size, usage }),
            Key::Site(location) => {
                let resizes = shared.resizes.remove(&location).unwrap_or_default();
                profile.sites.push(Site { location, usage, sizes: Vec::new(), resizes });
            }
            Key::Context(id) => {
                let stack = stacks.remove(&id).expect("the catalogue numbered this stack");
                let context = &catalogue.contexts[id.0 as usize];
                sampled.entry(stack[0]).or_default().push(Sampled { stack, context, usage });
            }
        }
    }
    for site in &mut profile.sites {
        site.sizes = sizes.remove(&site.location).unwrap_or_default();
        let sampled = sampled.remove(&site.location).unwrap_or_default();
        profile.contexts.extend(contexts::estimate(site, sampled, &catalogue.samples));
    }
}

/// Adds the threads, and gives the contexts their lasting names.
fn name_contexts(detail: &mut Detail, profile: &Profile, Shared { catalogue, threads, .. }: &Shared) {
    let (fingerprints, contexts) = (Fingerprints::new(profile), profile.contexts_by_fingerprint());
    let names: FxHashMap<Fingerprint, Fingerprint> =
        catalogue.stacks.iter().map(|(stack, &id)| (provisional(id), fingerprints.of(stack))).collect();
    let part = |(&id, &calls): (&ContextId, &f64)| {
        let (_, context) = contexts.get(&names[&provisional(id)])?;
        Some((provisional(id), whole(context.usage.count as f64 * calls / catalogue.contexts[id.0 as usize].calls)))
    };
    for (id, seen) in &threads.seen {
        let allocations = seen.calls.iter().filter_map(part).collect();
        detail.threads.push(Thread { id: id.0, name: seen.name.clone(), allocations });
    }
    detail.threads.sort_by_key(|thread| thread.id);
    detail.rename(|old| names.get(&old).copied().filter(|name| contexts.contains_key(name)));
}

/// Only one binary's debug information is in memory at a time.
fn add_locations(
    profile: &mut Profile,
    places: &[Place],
    binaries: &Binaries,
    search: &Search,
    warnings: &mut Vec<String>,
) {
    let mut by_binary: FxHashMap<BinaryId, Vec<usize>> = FxHashMap::default();
    for (index, place) in places.iter().enumerate() {
        profile.locations.push(Location { module: None, offset: place.offset, frame_size: None, frames: Vec::new() });
        if let Some(binary) = place.binary {
            by_binary.entry(binary).or_default().push(index);
        }
    }
    for (binary, indices) in by_binary {
        let (binary, module) = (&binaries[binary], ModuleId(profile.modules.len() as u32));
        let path = binary.path.to_string_lossy().into_owned();
        if !binary.is_readable() {
            warnings.push(format!("{path} could not be read as an ELF file, so its addresses have no names"));
        }
        profile.modules.push(Module { path, build_id: binary.build_id().to_vec() });
        let names = binary.names(search);
        for index in indices {
            let location = &mut profile.locations[index];
            location.module = Some(module);
            location.frame_size = binary.frame_size(location.offset);
            location.frames = names.as_ref().map(|names| names.frames(location.offset)).unwrap_or_default();
        }
    }
}
