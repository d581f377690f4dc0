//! The addresses, sizes and stacks that a recording tells apart. The limits here are what keeps a profile from growing
//! with run time: past them, calls are still counted exactly, but in coarser rows.

use crate::{
    profile::{Context, LocationId},
    symbols::Place,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// Sizes up to this always have a row of their own.
const SMALL: u64 = 8 << 10;
const MAX_OTHER_SIZES: usize = 8192;
const MAX_SIZES_AT_A_SITE: u32 = 2048;
const MAX_SIZES_AT_ALL_SITES: usize = 1 << 16;
/// Sites in generated code, which unlike a file's can be ever new.
const MAX_SITES_IN_NO_FILE: usize = 4096;
const MAX_CONTEXTS: usize = 1 << 17;
const MAX_FRAMES_IN_ALL_CONTEXTS: usize = 1 << 22;
/// What is kept of a new stack past the limits: enough to tell the callers of a wrapper apart.
const SHORT_STACK: usize = 2;

/// Stands for any code that is in no file.
pub const NOWHERE: Place = Place { binary: None, offset: 0 };

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ContextId(pub u32);

/// How many stacks were sampled, and how many calls they stand for.
#[derive(Clone, Copy, Default)]
pub struct Samples {
    pub taken: u64,
    pub calls: f64,
}

pub struct SampledContext {
    pub site: LocationId,
    pub samples: u64,
    pub calls: f64,
    /// The calls that the samples stand for, by their size at the site, for the first sizes that were seen.
    pub sizes: Vec<(u64, f64)>,
}

#[derive(Default)]
pub struct Catalogue {
    /// By `LocationId`.
    pub places: Vec<Place>,
    locations: FxHashMap<Place, LocationId>,
    sites_in_no_file: usize,
    other_sizes: FxHashSet<u64>,
    site_sizes: FxHashSet<(LocationId, u64)>,
    sizes_by_site: FxHashMap<LocationId, u32>,
    pub stacks: FxHashMap<Vec<LocationId>, ContextId>,
    frames: usize,
    /// By `ContextId`.
    pub contexts: Vec<SampledContext>,
    /// That of each site's latest sample.
    pub latest_contexts: FxHashMap<LocationId, ContextId>,
    /// By site and size.
    pub samples: FxHashMap<(LocationId, u64), Samples>,
    pub has_short_stacks: bool,
}

impl Catalogue {
    pub fn location(&mut self, place: Place) -> LocationId {
        if let Some(&known) = self.locations.get(&place) {
            return known;
        }
        if place.binary.is_none() && place != NOWHERE {
            if self.sites_in_no_file == MAX_SITES_IN_NO_FILE {
                return self.location(NOWHERE);
            }
            self.sites_in_no_file += 1;
        }
        let id = LocationId(self.places.len() as u32);
        self.places.push(place);
        self.locations.insert(place, id);
        id
    }

    /// The size of the row in which that size is counted.
    pub fn size(&mut self, size: u64) -> u64 {
        if size > SMALL && self.other_sizes.len() < MAX_OTHER_SIZES {
            self.other_sizes.insert(size);
        }
        if size <= SMALL || self.other_sizes.contains(&size) { size } else { rounded(size) }
    }

    pub fn size_at(&mut self, site: LocationId, size: u64) -> u64 {
        if self.site_sizes.contains(&(site, size)) {
            return size;
        }
        let distinct = self.sizes_by_site.entry(site).or_default();
        if *distinct == MAX_SIZES_AT_A_SITE || self.site_sizes.len() == MAX_SIZES_AT_ALL_SITES {
            return rounded(size);
        }
        *distinct += 1;
        self.site_sizes.insert((site, size));
        size
    }

    /// Notes a sampled stack, which starts with its site and stands for that many calls.
    pub fn sample(&mut self, stack: &[LocationId], size_at_site: u64, calls: f64) -> ContextId {
        let samples = self.samples.entry((stack[0], size_at_site)).or_default();
        samples.taken += 1;
        samples.calls += calls;
        let id = self.context(stack);
        self.latest_contexts.insert(stack[0], id);
        let SampledContext { samples, calls: all_calls, sizes, .. } = &mut self.contexts[id.0 as usize];
        *samples += 1;
        *all_calls += calls;
        match sizes.iter().position(|entry| entry.0 == size_at_site) {
            Some(known) => sizes[known].1 += calls,
            None if sizes.len() < 4 * Context::MAX_SIZES => sizes.push((size_at_site, calls)),
            None => {}
        }
        id
    }

    fn context(&mut self, stack: &[LocationId]) -> ContextId {
        if let Some(&known) = self.stacks.get(stack) {
            return known;
        }
        let is_full = self.contexts.len() >= MAX_CONTEXTS || self.frames >= MAX_FRAMES_IN_ALL_CONTEXTS;
        if is_full && stack.len() > SHORT_STACK {
            self.has_short_stacks = true;
            return self.context(&stack[..SHORT_STACK]);
        }
        let id = ContextId(self.contexts.len() as u32);
        self.contexts.push(SampledContext { site: stack[0], samples: 0, calls: 0.0, sizes: Vec::new() });
        self.stacks.insert(stack.to_vec(), id);
        self.frames += stack.len();
        id
    }
}

/// Up to one of 16 steps for each doubling, which crosses no boundary between the default size classes.
fn rounded(size: u64) -> u64 {
    size.next_multiple_of((1 << (size | 256).ilog2()) / 16)
}
