//! Which classes get pools by calling context, how many, and by what key.
//!
//! They pay in two ways. Blocks from one context tend to be used together, and lie densely in slabs of their own. They
//! also tend to die together, so a burst's survivors no longer pin the pages of its temporaries.

use super::{
    bursts::Bursts,
    goal::Goal,
    naming::Namer,
    pinning::{self, Key, Mix, Mixes},
};
use crate::{
    host::text::{self, MIB},
    profile::Profile,
};
use heapfit_config::{Config, ContextKey, ContextPools, ladder, limits};
use std::collections::BTreeMap;

/// A class is separated for speed if it holds this much, and one part in `LEAST_PART` of all small blocks' bytes.
const LEAST_HELD: f64 = (128 << 10) as f64;
const LEAST_PART: f64 = 400.0;
/// A class is separated for memory if that frees this much.
const LEAST_SAVING: f64 = (64 << 10) as f64;
/// Contexts with fewer blocks than this are harmless in their class's own slabs.
const LEAST_BLOCKS: f64 = 256.0;
/// For the classes that the profile saw little of, and those that a new build may move its blocks to.
const SPARE_POOLS: u32 = 6;
/// A budgeted or sampled profile sees too little to tell which classes need pools.
const BLIND_POOLS: u32 = 24;

/// The bytes that a burst's survivors keep resident.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Forecast {
    /// Their own.
    pub survivors: u64,
    /// With no pools for contexts, and with as many as are useful for each key.
    pub mixed: u64,
    pub by_caller: u64,
    pub by_stack: u64,
    /// What is worth having pools for.
    least: u64,
    goes_on: bool,
}

impl Forecast {
    /// `None` if the profile shows no burst.
    pub fn of(profile: &Profile) -> Option<Self> {
        let (bursts, classes) = (Bursts::of(profile)?, ladder::complete(&[]));
        let [by_caller, by_stack] =
            [ContextKey::Caller, ContextKey::Stack].map(|key| Mixes::of(profile, &classes, key, Some(bursts)));
        Some(Self {
            survivors: by_caller.survivor_bytes() as u64,
            mixed: by_caller.pinned(|_| 0) as u64,
            by_caller: by_caller.pinned(|_| limits::MAX_CONTEXTS) as u64,
            by_stack: by_stack.pinned(|_| limits::MAX_CONTEXTS) as u64,
            least: MIB.max(bursts.fall / 50),
            goes_on: bursts.goes_on,
        })
    }

    /// The coarsest key that frees nearly as much as can be freed, if that is worth it.
    pub fn best_key(self) -> Option<ContextKey> {
        let is_worth_it = |pinned: u64| pinned.saturating_add(self.least.max(self.mixed / 5)) <= self.mixed;
        if self.by_stack.saturating_add(self.least / 2) <= self.by_caller && is_worth_it(self.by_stack) {
            Some(ContextKey::Stack)
        } else {
            is_worth_it(self.by_caller).then_some(ContextKey::Caller)
        }
    }

    /// Whether survivors pin much that no key frees.
    pub fn is_inseparable(self) -> bool {
        let pinned = self.by_stack.min(self.by_caller);
        self.goes_on
            && pinned >= self.survivors.saturating_mul(3).saturating_add(4 * self.least)
            && pinned >= self.mixed / 2
    }

    pub fn pins_much(self) -> bool {
        self.best_key().is_some() || self.is_inseparable()
    }

    pub fn sentence(self) -> String {
        let [survivors, mixed, by_caller, by_stack] =
            [self.survivors, self.mixed, self.by_caller, self.by_stack].map(text::bytes);
        format!(
            "After a burst, about {survivors} of survivors pin {mixed}; kept apart by caller they pin {by_caller}, and by \
             caller and stack height {by_stack}."
        )
    }
}

fn whole(contexts: &BTreeMap<Key, Mix>) -> Mix {
    contexts.values().copied().fold(Mix::default(), Mix::plus)
}

/// The key for a program whose pools are for speed alone: the finer one, unless recursion spreads the blocks over more
/// contexts than can have a pool.
pub(super) fn key_for_speed(profile: &Profile) -> ContextKey {
    let mixes = Mixes::of(profile, &ladder::complete(&[]), ContextKey::Stack, None);
    let held = |most: usize| -> f64 {
        let in_class = |contexts| pinning::ranked(contexts).iter().take(most).map(|(_, mix)| mix.held).sum::<f64>();
        mixes.0.iter().map(|(&class, contexts)| f64::from(class) * in_class(contexts)).sum()
    };
    if held(BLIND_POOLS as usize) >= 0.95 * held(usize::MAX) { ContextKey::Stack } else { ContextKey::Caller }
}

/// Sets the config's keys for contexts. Its size classes are chosen already.
pub(super) fn choose(profile: &Profile, config: &mut Config, goal: Goal, key: ContextKey, threads: u32) {
    let (bursts, classes) = (Bursts::of(profile), ladder::complete(&config.size_classes));
    let mixes = Mixes::of(profile, &classes, key, bursts);
    let all_held: f64 = mixes.0.iter().map(|(&class, contexts)| f64::from(class) * whole(contexts).held).sum();
    // Each pool costs every thread a cache line, and each thread that uses it a slab.
    let most = (limits::MAX_CONTEXTS / threads.isqrt()).max(SPARE_POOLS);
    let frees_memory = Forecast::of(profile).and_then(Forecast::best_key).is_some();

    let namer = Namer::new(profile);
    let name = |mix: Mix| namer.context(&profile.contexts[mix.leader.2].stack);

    config.context_key = key;
    config.contexts = most.min(match profile.is_estimate() {
        true => BLIND_POOLS,
        false if frees_memory => SPARE_POOLS,
        false => 0,
    });
    for (&class, contexts) in &mixes.0 {
        let ranked = pinning::ranked(contexts);
        let busy =
            ranked.iter().filter(|(_, mix)| mix.held >= LEAST_BLOCKS.min(LEAST_HELD / f64::from(class))).count() as u32;
        // The runtime sees contexts that sampling has missed, and another build has others.
        let count = (busy + busy / 2 + 4).max(config.contexts).min(most);
        let [mixed, apart] = [0, count].map(|pools| pinning::pinned(class, contexts, pools));
        let held = f64::from(class) * whole(contexts).held;
        let why = if frees_memory && mixed - apart >= LEAST_SAVING {
            let [mixed, apart] = [mixed, apart].map(|bytes| text::bytes(bytes as u64));
            format!(
                "survivors, most from {}, pin about {mixed} among the others and {apart} apart",
                name(whole(contexts))
            )
        } else if goal != Goal::Memory && busy >= 2 && held >= LEAST_HELD.max(all_held / LEAST_PART) {
            format!("{busy} contexts hold about {}, most from {}", text::bytes(held as u64), name(ranked[0].1))
        } else {
            continue;
        };
        config.context_pools.push(ContextPools { size: class, count, why: Some(why) });
    }
    if config.contexts == 0 && config.context_pools.is_empty() {
        config.context_key = Config::default().context_key;
    }
}

/// The part of the free room in pinned pages that the config's pools for contexts would give back.
pub(crate) fn unpinned_share(profile: &Profile, config: &Config) -> f64 {
    let classes = ladder::complete(&config.size_classes);
    let mixes =
        Mixes::of(profile, &classes, config.context_key, Some(Bursts::of(profile).unwrap_or(Bursts::TO_THE_END)));
    let pools = |class| config.context_pools.iter().find(|it| it.size == class).map_or(config.contexts, |it| it.count);
    let (mixed, apart) = (mixes.pinned(|_| 0), mixes.pinned(pools));
    ((mixed - apart) / (mixed - mixes.survivor_bytes()).max(1.0)).clamp(0.0, 1.0)
}
