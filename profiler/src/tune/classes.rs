//! The size classes that waste the fewest bytes, by an exact dynamic programme.

use super::{
    demand::{Demand, HOT_PERCENT, percent},
    goal::Goal,
};
use heapfit_config::{Config, ladder, limits::MAX_CLASSES};
use heapfit_runtime::slab_bytes;
use std::collections::BTreeMap;

/// A size that could be a class.
#[derive(Clone, Copy, Debug)]
struct Candidate {
    size: u32,
    /// The blocks of this size that are held at once. Zero for a default class that the profile never saw.
    held: u64,
    is_default: bool,
    /// A size that is asked for very often keeps an exact class, however few of its blocks are held.
    is_hot: bool,
}

/// What a class that is in use costs besides rounding.
#[derive(Clone, Copy, Debug)]
struct Overhead {
    /// Each thread has a partly filled slab of each class.
    threads: u64,
    /// Bytes for every class, which can be raised until there are few enough.
    fixed: u64,
}

impl Overhead {
    /// The bytes that a class takes for `held` blocks: the blocks, their slabs' tails and the partly filled slabs. The
    /// bytes that the program asked for are the same for every choice, so the least of this is the least waste.
    fn footprint(self, size: u32, slab: u64, held: u64) -> u128 {
        if held == 0 {
            return 0;
        }
        let in_slabs = u128::from(held) * u128::from(slab) / u128::from(slab / u64::from(size));
        // Slabs start small and double, so the last is never much larger than all before it.
        let partly_filled = u128::from(self.threads * slab).min(in_slabs) / 2;
        in_slabs + partly_filled + u128::from(self.fixed)
    }
}

fn slab_for(size: u32) -> u64 {
    slab_bytes(size as usize, Config::default().slab_size as usize) as u64
}

/// The classes that serve the profile's sizes. `ladder::complete` adds none that would take any of them away.
pub fn choose(demands: &BTreeMap<u32, Demand>, threads: u32, goal: Goal) -> Vec<u32> {
    let mut by_size: BTreeMap<u32, Candidate> = ladder::default_classes()
        .map(|size| (size, Candidate { size, held: 0, is_default: true, is_hot: false }))
        .collect();
    let calls = demands.values().map(|demand| demand.usage.count).sum();
    for (&size, demand) in demands {
        let (is_default, is_hot) = (by_size.contains_key(&size), percent(demand.usage.count, calls) >= HOT_PERCENT);
        by_size.insert(size, Candidate { size, held: demand.held.max(1), is_default, is_hot });
    }
    let candidates: Vec<Candidate> = by_size.into_values().collect();
    let threads = u64::from(threads);
    let mut overhead = Overhead { threads, fixed: threads * if goal == Goal::Memory { 2048 } else { 4096 } };
    loop {
        let mut waiting = 0;
        let chosen = cheapest(&candidates, overhead).1;
        let in_use = candidates.iter().filter_map(|candidate| {
            waiting += candidate.held;
            (chosen.contains(&candidate.size) && std::mem::take(&mut waiting) > 0).then_some(candidate.size)
        });
        let classes: Vec<u32> = in_use.collect();
        if classes.len() <= MAX_CLASSES {
            return classes;
        }
        overhead.fixed *= 4;
    }
}

/// Whether a class may take the requests of a smaller candidate. A default class may go only if it has a stand-in, so
/// that sizes which the profile never saw are still served well.
fn may_replace(class: Candidate, smaller: Candidate) -> bool {
    class.size == smaller.size
        || (!smaller.is_hot && (!smaller.is_default || ladder::stands_in_for(class.size, smaller.size)))
}

/// The lowest footprint, and the classes that have it. The last candidate is always one of them.
fn cheapest(candidates: &[Candidate], overhead: Overhead) -> (u128, Vec<u32>) {
    // best[n] serves the first n candidates with the n-th as its largest class, and best[n].1 candidates below that class.
    let mut best = vec![(0, 0)];
    for (top, &class) in candidates.iter().enumerate() {
        let (slab, mut held) = (slab_for(class.size), 0);
        let lowest_served = (0..=top).rev().take_while(|&lowest| may_replace(class, candidates[lowest]));
        let options = lowest_served.map(|lowest| {
            held += candidates[lowest].held;
            (best[lowest].0 + overhead.footprint(class.size, slab, held), lowest)
        });
        let cheapest = options.min_by_key(|&(cost, _)| cost).expect("a class can serve its own size");
        best.push(cheapest);
    }
    let ends = std::iter::successors(Some(candidates.len()), |&end| Some(best[end].1)).take_while(|&end| end > 0);
    let mut classes: Vec<u32> = ends.map(|end| candidates[end - 1].size).collect();
    classes.reverse();
    (best[candidates.len()].0, classes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::{collection::btree_map, prelude::*, test_runner::RngSeed};

    /// The footprint of a set of classes, or `None` if it leaves a candidate without a class that may serve it.
    fn footprint(candidates: &[Candidate], classes: &[u32], overhead: Overhead) -> Option<u128> {
        let mut held = BTreeMap::<u32, u64>::new();
        for &candidate in candidates {
            let class = candidates.iter().find(|class| class.size >= candidate.size && classes.contains(&class.size));
            *held.entry(class.filter(|&&class| may_replace(class, candidate))?.size).or_default() += candidate.held;
        }
        Some(held.into_iter().map(|(size, held)| overhead.footprint(size, slab_for(size), held)).sum())
    }

    fn demands(rows: impl IntoIterator<Item = (u32, u64)>) -> BTreeMap<u32, Demand> {
        rows.into_iter().map(|(size, held)| (size, Demand { held, ..Demand::default() })).collect()
    }

    #[test]
    fn a_size_that_is_held_in_bulk_gets_its_own_class() {
        assert!(choose(&demands([(32, 10), (4368, 3000), (4608, 2)]), 1, Goal::Balanced).contains(&4368));
    }

    #[test]
    fn rare_neighbours_share_a_class() {
        assert_eq!(choose(&demands([(1040, 1), (1056, 2), (1072, 1)]), 1, Goal::Balanced), [1072]);
    }

    #[test]
    fn a_profile_with_every_size_stays_within_the_limit() {
        let classes = choose(&demands((1..=2048).map(|step| (step * 16, 100_000))), 1, Goal::Memory);
        assert!((64..=MAX_CLASSES).contains(&classes.len()), "{}", classes.len());
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_programme_agrees_with_brute_force(
            rows in btree_map(1..120u32, (prop_oneof![Just(0), 1..20u64, 1..50_000u64], proptest::bool::weighted(0.3)), 1..10),
            threads in 1..8u64,
            fixed in 0..20_000u64,
        ) {
            let candidates: Vec<Candidate> =
                rows.into_iter().map(|(step, (held, is_default))| Candidate { size: step * 16, held, is_default, is_hot: held % 7 == 1 }).collect();
            let overhead = Overhead { threads, fixed };
            let subset = |bits: u32| Vec::from_iter(candidates.iter().enumerate().filter(|(at, _)| bits >> at & 1 == 1).map(|(_, c)| c.size));
            let least = (0..1 << candidates.len()).filter_map(|bits| footprint(&candidates, &subset(bits), overhead)).min();
            let (cost, classes) = cheapest(&candidates, overhead);
            prop_assert_eq!(Some(cost), least);
            prop_assert_eq!(footprint(&candidates, &classes, overhead), least);
        }

        #[test]
        fn the_default_ladder_takes_no_size_from_its_class(rows in btree_map(1..=2048u32, 1..5000u64, 1..40)) {
            let classes = choose(&demands(rows.iter().map(|(step, &held)| (step * 16, held))), 1, Goal::Balanced);
            let complete = ladder::complete(&classes);
            for size in rows.keys().map(|step| u64::from(step * 16)) {
                prop_assert_eq!(super::super::demand::class_in(&complete, size), super::super::demand::class_in(&classes, size));
            }
        }
    }
}
