//! Many profiles as one. The result is in a canonical order, so the order of the inputs makes no difference.

use super::{
    Context, Frame, Location, LocationId, Module, ModuleId, Profile, Resizes, Site, SizeUsage, Usage, usage::add,
};
use rustc_hash::FxHashMap;
use std::{cmp::Reverse, collections::BTreeMap, hash::Hash};

/// Sites and contexts come out with the busiest first. Each profile is dropped before the next is asked for.
pub fn merge(profiles: impl IntoIterator<Item = Profile>) -> Profile {
    let mut merger = Merger::default();
    profiles.into_iter().for_each(|profile| merger.add(profile));
    merger.finish()
}

#[derive(Default)]
struct Merger {
    /// The totals and runs, and the modules and locations in order of arrival.
    merged: Profile,
    modules: FxHashMap<(Vec<u8>, Option<String>), u32>,
    locations: FxHashMap<(Option<ModuleId>, u64), u32>,
    sizes: Sizes,
    sites: FxHashMap<LocationId, SiteSum>,
    contexts: FxHashMap<Vec<LocationId>, ContextSum>,
}

#[derive(Default)]
struct Sizes(BTreeMap<u64, Usage>);

#[derive(Default)]
struct SiteSum {
    usage: Usage,
    sizes: Sizes,
    resizes: Resizes,
}

#[derive(Default)]
struct ContextSum {
    samples: u64,
    usage: Usage,
    sizes: BTreeMap<u64, u64>,
}

impl Merger {
    fn add(&mut self, profile: Profile) {
        if profile.peak_bytes > self.merged.peak_bytes {
            self.merged.peak_bytes = profile.peak_bytes;
            self.forget_heap_peak();
        }
        let is_highest = profile.peak_bytes == self.merged.peak_bytes;
        let absorb = |sum: &mut Usage, mut usage: Usage| {
            if !is_highest {
                usage.forget_heap_peak();
            }
            sum.absorb(&usage);
        };
        let absorb_sizes = |sum: &mut Sizes, rows: Vec<SizeUsage>| {
            rows.into_iter().for_each(|row| absorb(sum.0.entry(row.size).or_default(), row.usage));
        };

        self.merged.runs.extend(profile.runs);
        add(&mut self.merged.allocations, profile.allocations);
        add(&mut self.merged.frees, profile.frees);
        add(&mut self.merged.unseen_frees, profile.unseen_frees);
        add(&mut self.merged.failed_allocations, profile.failed_allocations);
        add(&mut self.merged.lost_events, profile.lost_events);
        let modules: Vec<_> = profile.modules.into_iter().map(|module| self.module(module)).collect();
        let locations = profile.locations.into_iter().map(|location| {
            self.location(Location { module: location.module.map(|id| modules[id.0 as usize]), ..location })
        });
        let locations: Vec<_> = locations.collect();

        absorb_sizes(&mut self.sizes, profile.sizes);
        for site in profile.sites {
            let sum = self.sites.entry(locations[site.location.0 as usize]).or_default();
            absorb(&mut sum.usage, site.usage);
            absorb_sizes(&mut sum.sizes, site.sizes);
            sum.resizes.absorb(&site.resizes);
        }
        for context in profile.contexts {
            let stack = context.stack.into_iter().map(|id| locations[id.0 as usize]).collect();
            let sum = self.contexts.entry(stack).or_default();
            add(&mut sum.samples, context.samples);
            absorb(&mut sum.usage, context.usage);
            context.sizes.into_iter().for_each(|(size, count)| add(sum.sizes.entry(size).or_default(), count));
        }
    }

    fn forget_heap_peak(&mut self) {
        let sites = self.sites.values_mut().flat_map(|site| site.sizes.0.values_mut().chain([&mut site.usage]));
        let contexts = self.contexts.values_mut().map(|context| &mut context.usage);
        self.sizes.0.values_mut().chain(sites).chain(contexts).for_each(Usage::forget_heap_peak);
    }

    /// A build id names the same module wherever it is installed.
    fn module(&mut self, module: Module) -> ModuleId {
        let key = (module.build_id.clone(), module.build_id.is_empty().then(|| module.path.clone()));
        ModuleId(intern(&mut self.modules, &mut self.merged.modules, key, module, |kept, new| {
            if new.path < kept.path {
                *kept = new;
            }
        }))
    }

    fn location(&mut self, location: Location) -> LocationId {
        fn worth(frames: &[Frame]) -> (bool, usize, &[Frame]) {
            (frames.iter().any(|frame| frame.line.is_some()), frames.len(), frames)
        }
        let key = (location.module, location.offset);
        LocationId(intern(&mut self.locations, &mut self.merged.locations, key, location, |kept, new| {
            kept.frame_size = kept.frame_size.max(new.frame_size);
            if worth(&new.frames) > worth(&kept.frames) {
                kept.frames = new.frames;
            }
        }))
    }

    fn finish(self) -> Profile {
        let mut merged = self.merged;
        merged.runs.sort();
        let modules = sort_and_renumber(&mut merged.modules, Module::clone);
        for location in &mut merged.locations {
            location.module = location.module.map(|id| ModuleId(modules[id.0 as usize]));
        }
        let locations = sort_and_renumber(&mut merged.locations, |location| (location.module, location.offset));
        let renumber = |id: LocationId| LocationId(locations[id.0 as usize]);

        merged.sizes = self.sizes.into_rows();
        merged.sites.extend(self.sites.into_iter().map(|(location, SiteSum { usage, sizes, resizes })| Site {
            location: renumber(location),
            usage,
            sizes: sizes.into_rows(),
            resizes,
        }));
        merged.sites.sort_unstable_by_key(|site| (Reverse(site.usage.count), site.location));
        merged.contexts.extend(self.contexts.into_iter().map(|(stack, ContextSum { samples, usage, sizes })| {
            let mut sizes = Vec::from_iter(sizes);
            sizes.sort_by_key(|&(_, count)| Reverse(count));
            sizes.truncate(Context::MAX_SIZES);
            Context { stack: stack.into_iter().map(renumber).collect(), samples, usage, sizes }
        }));
        merged.contexts.sort_unstable_by(|a, b| (b.usage.count, &a.stack).cmp(&(a.usage.count, &b.stack)));
        merged
    }
}

impl Sizes {
    fn into_rows(self) -> Vec<SizeUsage> {
        self.0.into_iter().map(|(size, usage)| SizeUsage { size, usage }).collect()
    }
}

/// The index in `items` of the item with that key. `combine` gets the one that is there already, and the new one.
fn intern<K: Eq + Hash, T>(
    indices: &mut FxHashMap<K, u32>,
    items: &mut Vec<T>,
    key: K,
    item: T,
    combine: impl FnOnce(&mut T, T),
) -> u32 {
    let index = *indices.entry(key).or_insert(items.len() as u32);
    match items.get_mut(index as usize) {
        Some(kept) => combine(kept, item),
        None => items.push(item),
    }
    index
}

/// Gives the new index for each old one.
fn sort_and_renumber<T, K: Ord>(items: &mut Vec<T>, key: impl Fn(&T) -> K) -> Vec<u32> {
    let mut numbered: Vec<_> = items.drain(..).enumerate().collect();
    numbered.sort_by_cached_key(|(_, item)| key(item));
    let mut indices = vec![0; numbered.len()];
    for (old, item) in numbered {
        indices[old] = items.len() as u32;
        items.push(item);
    }
    indices
}
