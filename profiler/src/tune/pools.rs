//! Pools for the hot classes, and for the call sites that gain from slabs of their own.

use super::{
    choices::Separation,
    contexts::Forecast,
    demand::{self, Demand, HOT_PERCENT, percent},
    goal::Goal,
    sites::{self, Group},
};
use crate::{
    host::text::{self, MIB},
    profile::Profile,
};
use heapfit_config::{Config, Pool, ladder, limits};
use heapfit_runtime::slab_bytes;

pub fn choose(profile: &Profile, config: &Config, goal: Goal, separation: Separation, threads: u32) -> Vec<Pool> {
    let classes = ladder::complete(&config.size_classes);
    let demands = demand::by_class(profile, &profile.sizes, |size| demand::class_in(&classes, size));
    let groups = sites::groups(profile, &classes, &demands, separation);
    let shape = Shape { profile, config, goal, threads, pins: Forecast::of(profile).is_some_and(Forecast::pins_much) };

    let mut pools = Vec::new();
    for (&size, whole) in &demands {
        let mut rest = whole.clone();
        for Group { demand, sites, why, .. } in groups.iter().filter(|group| group.class == size) {
            rest.subtract(demand);
            pools.push(Pool { sites: sites.clone(), why: Some(why.clone()), ..shape.pool(size, demand) });
        }
        if let Some(why) = shape.reason(size, &rest) {
            pools.push(Pool { why: Some(why), ..shape.pool(size, &rest) });
        }
    }
    pools.sort_by_key(|pool| std::cmp::Reverse(pool.share));
    pools.truncate(limits::MAX_POOLS);
    pools
}

struct Shape<'a> {
    profile: &'a Profile,
    config: &'a Config,
    goal: Goal,
    threads: u32,
    /// Whether survivors pin pages. Those of a slab that waits for `reuse_at` cannot go back.
    pins: bool,
}

impl Shape<'_> {
    fn pool(&self, size: u32, demand: &Demand) -> Pool {
        let block = u64::from(size);
        // A larger slab has less bookkeeping for each block, but more of it stands empty and one block pins more.
        let (part, most) = match self.goal {
            Goal::Memory => (64, 128 << 10),
            Goal::Balanced => (64, 256 << 10),
            Goal::Speed => (16, 1 << 20),
        };
        let per_thread = demand.held.saturating_mul(block) / u64::from(self.threads);
        // The pools of a class's contexts take these settings too, and each has a slab that is only partly filled.
        let contexts = self.config.context_pools.iter().find(|entry| entry.size == size).map_or(0, |entry| entry.count);
        let target =
            (per_thread / part / u64::from(contexts / 8 + 1)).next_power_of_two().clamp(64 << 10, most).max(8 * block);
        let slab = slab_bytes(size as usize, target as usize) as u64;
        let wave_slabs = demand.usage.wave.saturating_mul(block) / slab;
        // Small blocks that keep replacing one another, in a pool beyond a core's cache, end up scattered among holes.
        let scatters = size <= 256 && per_thread >= MIB && demand.usage.count / 2 >= demand.held;
        Pool {
            size,
            slab_size: Some(slab as u32),
            keep_empty: if self.goal == Goal::Memory {
                0
            } else {
                wave_slabs.min(limits::MAX_KEEP_EMPTY.into()) as u32
            },
            reuse_at: if scatters && self.goal == Goal::Speed && !self.pins { 50 } else { 0 },
            // Blocks of such a size all fall into the same few cache sets.
            colour: size.is_multiple_of(512) && demand.held >= 64 && self.goal != Goal::Memory,
            share: Some(percent(demand.usage.count, self.profile.allocations)),
            ..Pool::default()
        }
    }

    /// Why a class deserves a pool, if it does.
    fn reason(&self, size: u32, demand: &Demand) -> Option<String> {
        let usage = &demand.usage;
        let of_calls = percent(usage.count, self.profile.allocations);
        let of_heap = percent(usage.bytes_at_peak, self.profile.peak_bytes);
        let wave = usage.wave.saturating_mul(size.into());
        let mut reason = format!("{of_calls}% of allocations");
        if of_heap > 0 && !self.profile.is_from_bursts() {
            reason += &format!(", {of_heap}% of the heap at its peak");
        }
        if wave >= 64 << 10 {
            reason += &format!(", freed in waves of {}", text::bytes(wave));
        }
        (of_calls.max(of_heap) >= HOT_PERCENT).then_some(reason)
    }
}
