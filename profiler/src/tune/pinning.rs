//! A model of the pages that a burst's survivors pin, with the calling contexts of a class kept apart or not.

use super::{
    bursts::Bursts,
    demand::{self, Demand},
};
use crate::profile::{Context, Histogram, LocationId, Profile};
use heapfit_config::ContextKey;
use std::collections::BTreeMap;

const PAGE: f64 = 4096.0;

/// What the runtime would take for one context: a site, and the stack's height within its page.
pub(super) type Key = (LocationId, u32);

/// The blocks of one class that share slabs.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mix {
    pub calls: f64,
    /// At the height of a burst, and of those the ones that outlast it.
    pub held: f64,
    pub survivors: f64,
    /// The part with the most survivors, or else the most blocks: those two figures, and its index among the contexts.
    pub leader: (u64, u64, usize),
}

impl Mix {
    pub fn plus(self, other: Self) -> Self {
        Self {
            calls: self.calls + other.calls,
            held: self.held + other.held,
            survivors: self.survivors + other.survivors,
            leader: self.leader.max(other.leader),
        }
    }

    /// The bytes of the pages that hold a survivor, if the survivors lie at random among the others.
    pub fn pinned(self, class: u32) -> f64 {
        let (size, held) = (f64::from(class), self.held.max(self.survivors).max(1.0));
        held * size * (1.0 - (1.0 - self.survivors / held).powf(PAGE / size + 1.0))
    }
}

/// For each class, the blocks of each context.
pub(super) struct Mixes(pub BTreeMap<u32, BTreeMap<Key, Mix>>);

impl Mixes {
    pub fn of(profile: &Profile, classes: &[u32], key: ContextKey, bursts: Option<Bursts>) -> Self {
        let mut mixes = BTreeMap::<u32, BTreeMap<Key, Mix>>::new();
        for (index, context) in profile.contexts.iter().enumerate().filter(|(_, it)| !it.stack.is_empty()) {
            let height = if key == ContextKey::Stack { height(profile, context) } else { 0 };
            let usage = &context.usage;
            let held = Demand::of(profile, usage).held.max(usage.wave) as f64;
            let survivors = bursts.map_or(0.0, |bursts| {
                // A block that is still alive at the end has outlasted the last burst, however young it is.
                (longer_than(&usage.lifetimes, bursts.survival_ns()) + usage.live_at_end as f64)
                    .min(usage.peak_live as f64)
            });
            for &(size, calls) in &context.sizes {
                let Some(class) = demand::class_in(classes, size) else { continue };
                let share = calls as f64 / usage.count.max(1) as f64;
                let mix = mixes.entry(class).or_default().entry((context.stack[0], height)).or_default();
                let (held, survivors) = (held.max(survivors) * share, survivors * share);
                *mix = mix.plus(Mix {
                    calls: calls as f64,
                    held,
                    survivors,
                    leader: (survivors as u64, held as u64, index),
                });
            }
        }
        Self(mixes)
    }

    pub fn survivor_bytes(&self) -> f64 {
        self.0
            .iter()
            .flat_map(|(&class, contexts)| contexts.values().map(move |it| f64::from(class) * it.survivors))
            .sum()
    }

    /// The pinned bytes of all classes, with as many pools for each as `pools` says.
    pub fn pinned(&self, pools: impl Fn(u32) -> u32) -> f64 {
        self.0.iter().map(|(&class, contexts)| pinned(class, contexts, pools(class))).sum()
    }
}

/// The contexts in the order in which they would earn a pool.
pub(super) fn ranked(contexts: &BTreeMap<Key, Mix>) -> Vec<(Key, Mix)> {
    let mut ranked: Vec<(Key, Mix)> = contexts.iter().map(|(&key, &mix)| (key, mix)).collect();
    ranked.sort_by(|left, right| right.1.held.total_cmp(&left.1.held).then(right.1.calls.total_cmp(&left.1.calls)));
    ranked
}

/// The pinned bytes of one class, if its largest contexts have a pool each and the rest share the class's slabs.
pub(super) fn pinned(class: u32, contexts: &BTreeMap<Key, Mix>, pools: u32) -> f64 {
    let mut mixes = ranked(contexts).into_iter().map(|(_, mix)| mix);
    let apart: f64 = mixes.by_ref().take(pools as usize).map(|mix| mix.pinned(class)).sum();
    apart + mixes.fold(Mix::default(), Mix::plus).pinned(class)
}

fn longer_than(lifetimes: &Histogram, nanoseconds: u64) -> f64 {
    lifetimes.buckets().filter(|&(lowest, _)| lowest > nanoseconds).map(|(_, count)| count as f64).sum()
}

/// A frame whose size is not a constant gets one that is as likely as a real one to differ from others.
fn height(profile: &Profile, context: &Context) -> u32 {
    let frame = |location: &LocationId| {
        profile.locations[location.0 as usize].frame_size.unwrap_or(location.0.wrapping_mul(0x9e37_79b9) >> 24 << 4)
    };
    context.stack.iter().map(frame).fold(0, u32::wrapping_add) % PAGE as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_survivors_pin_most_pages_unless_they_are_kept_apart() {
        let passing = Mix { calls: 300_000.0, held: 100_000.0, ..Mix::default() };
        let lasting = Mix { calls: 3000.0, held: 3000.0, survivors: 3000.0, ..Mix::default() };
        let contexts = BTreeMap::from([((LocationId(0), 0), passing), ((LocationId(0), 64), lasting)]);
        assert!(pinned(64, &contexts, 0) > 0.8 * 103_000.0 * 64.0);
        assert_eq!(pinned(64, &contexts, 1), 3000.0 * 64.0);
    }
}
