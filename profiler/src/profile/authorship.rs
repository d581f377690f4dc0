//! Which frames are the user's own, and which only pass a request on: the standard libraries' and wrappers'.

use super::{
    Frame, Location, LocationId, Profile,
    standard::{is_named_as_wrapper, is_standard},
};
use rustc_hash::{FxHashMap, FxHashSet};

/// A call is a wrapper's if this many functions ask it for a different size each.
const LEAST_WITNESSES: usize = 3;
/// Further out, a function that takes a size is as likely to be a constructor.
const MOST_LAYERS: usize = 2;

/// A function, or else a module, and a line in it, or else an offset. Inlined copies of a call have the same.
type Place<'a> = (&'a str, u64);

/// An address, and an index into its frames.
pub(crate) type FrameId = (LocationId, usize);

/// For each frame of each location, whether it is the user's. An address without names counts as one frame.
pub(crate) struct Authorship(Vec<Vec<bool>>);

impl Authorship {
    pub fn of(profile: &Profile) -> Self {
        let [authorship] = Self::of_all([profile]);
        authorship
    }

    /// What one profile shows to be a wrapper is one in all.
    pub fn of_all<const N: usize>(profiles: [&Profile; N]) -> [Self; N] {
        let mut all = profiles.map(Self::by_names);
        for _ in 0..MOST_LAYERS {
            let wrappers: FxHashSet<Place> =
                all.iter().zip(profiles).flat_map(|(it, profile)| it.wrappers(profile)).collect();
            if wrappers.is_empty() {
                break;
            }
            for (authorship, profile) in all.iter_mut().zip(profiles) {
                for (frames, location) in authorship.0.iter_mut().zip(&profile.locations) {
                    for (index, is_own) in frames.iter_mut().enumerate() {
                        *is_own &= !wrappers.contains(&place(profile, location, index));
                    }
                }
            }
        }
        all
    }

    pub fn is_own(&self, (location, index): FrameId) -> bool {
        self.0[location.0 as usize][index]
    }

    pub fn has_own(&self, location: LocationId) -> bool {
        self.0[location.0 as usize].contains(&true)
    }

    /// From the allocation outwards.
    pub fn own_frames(&self, stack: &[LocationId]) -> impl Iterator<Item = FrameId> {
        self.frames(stack).filter(|&frame| self.is_own(frame))
    }

    fn frames(&self, stack: &[LocationId]) -> impl Iterator<Item = FrameId> {
        stack.iter().flat_map(|&id| (0..self.0[id.0 as usize].len()).map(move |index| (id, index)))
    }

    fn by_names(profile: &Profile) -> Self {
        let judge = |location: &Location| {
            let module = location.module.map(|id| &profile.modules[id.0 as usize]);
            let is_own = |frame: &Frame| {
                !is_standard(module, frame) && !frame.function.as_deref().is_some_and(is_named_as_wrapper)
            };
            match location.frames.is_empty() {
                true => vec![is_own(&Frame::default())],
                false => location.frames.iter().map(is_own).collect(),
            }
        };
        Self(profile.locations.iter().map(judge).collect())
    }

    /// The leading calls whose size is their caller's choice.
    fn wrappers<'a>(&self, profile: &'a Profile) -> Vec<Place<'a>> {
        let place = |(id, index): FrameId| place(profile, &profile.locations[id.0 as usize], index);
        let mut requests: FxHashMap<Place, (FxHashSet<Place>, FxHashSet<u64>)> = FxHashMap::default();
        for context in &profile.contexts {
            let mut own = self.own_frames(&context.stack);
            let (Some(first), Some(second)) = (own.next(), own.next()) else { continue };
            let Some(&(size, count)) = context.sizes.iter().max_by_key(|&&(_, count)| count) else { continue };
            // A container of the standard library picks its sizes itself.
            let is_chosen =
                count >= context.usage.count.div_ceil(2) && !self.follows_container(profile, &context.stack, first);
            let (call, caller) = (place(first), place(second));
            let is_named =
                profile.locations[second.0.0 as usize].frames.get(second.1).is_some_and(|it| it.function.is_some());
            if is_chosen && (caller.0 != call.0 || !is_named) {
                let (callers, sizes) = requests.entry(call).or_default();
                callers.insert((caller.0, if is_named { 0 } else { caller.1 }));
                sizes.insert(size);
            }
        }
        let proven =
            requests.into_iter().filter(|(_, (callers, sizes))| callers.len().min(sizes.len()) >= LEAST_WITNESSES);
        proven.map(|(call, _)| call).collect()
    }

    /// Whether a frame of C++'s or Rust's library, other than `operator new`, lies between the allocation and `own`.
    fn follows_container(&self, profile: &Profile, stack: &[LocationId], own: FrameId) -> bool {
        self.frames(stack).take_while(|&frame| frame != own).any(|(id, index)| {
            let frame = profile.locations[id.0 as usize].frames.get(index);
            frame
                .is_some_and(|it| it.function.as_ref().is_some_and(|name| name.contains("::")) && is_standard(None, it))
        })
    }
}

fn place<'a>(profile: &'a Profile, location: &'a Location, index: usize) -> Place<'a> {
    match location.frames.get(index) {
        Some(Frame { function: Some(function), line, .. }) => (function, line.map_or(location.offset, u64::from)),
        _ => (location.module.map_or("", |id| &profile.modules[id.0 as usize].path), location.offset),
    }
}
