//! `HEAPFIT_STATS`: counts on the general path, and the report at exit.

use super::sites::Sites;
use crate::{
    os::{
        self,
        files::{self, Descriptor},
        text::{Printable, say_to},
    },
    slabs::{BinId, Classes, Shared},
    spans::Meta,
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// With fewer allocations, as in a shell that only starts the real program, traffic says nothing about the config.
const ENOUGH_TO_JUDGE: usize = 10_000;
const MIB: usize = 1 << 20;

#[derive(Default)]
struct Counts {
    allocations: AtomicUsize,
    at_once: AtomicUsize,
}

pub struct Stats {
    bins: &'static [Counts],
    large: AtomicUsize,
    passed_on: AtomicUsize,
    /// Over all small blocks: the bytes asked for, and the bytes given.
    requested: AtomicUsize,
    granted: AtomicUsize,
    live: AtomicUsize,
    peak_live: AtomicUsize,
    /// A copy of standard error and its identity. Many programs close the original before they exit.
    spare_output: Option<(Descriptor, (u64, u64))>,
}

impl Stats {
    pub fn new(classes: &Classes, meta: &mut Meta) -> Option<Self> {
        let zero = AtomicUsize::default;
        Some(Self {
            bins: meta.keep(classes.all().map(|_| Counts::default()))?,
            large: zero(),
            passed_on: zero(),
            requested: zero(),
            granted: zero(),
            live: zero(),
            peak_live: zero(),
            spare_output: Descriptor::STANDARD_ERROR.duplicate().zip(Descriptor::STANDARD_ERROR.identity()),
        })
    }

    pub fn allocated(&self, bin: Option<BinId>, size: usize, bytes: usize, at_once: bool) {
        match bin.and_then(|bin| self.bins.get(bin.index())) {
            Some(counts) => {
                counts.allocations.fetch_add(1, Relaxed);
                counts.at_once.fetch_add(at_once.into(), Relaxed);
                self.requested.fetch_add(size.max(1).next_multiple_of(16).min(bytes), Relaxed);
                self.granted.fetch_add(bytes, Relaxed);
            }
            None => drop(self.large.fetch_add(1, Relaxed)),
        }
        self.peak_live.fetch_max(self.live.fetch_add(bytes, Relaxed).wrapping_add(bytes), Relaxed);
    }

    pub fn freed(&self, bytes: usize) {
        self.live.fetch_sub(bytes, Relaxed);
    }

    pub fn passed_on(&self) {
        self.passed_on.fetch_add(1, Relaxed);
    }

    pub fn print(&self, shared: &Shared, sites: Option<&Sites>, has_contexts: bool) {
        let spare = self.spare_output.as_ref().filter(|(copy, identity)| copy.identity() == Some(*identity));
        let output = spare.map_or(&Descriptor::STANDARD_ERROR, |(copy, _)| copy);
        macro_rules! line { ($($message:tt)*) => { say_to(output, format_args!($($message)*)) } }

        let sum = |field: fn(&Counts) -> &AtomicUsize| {
            self.bins.iter().map(|counts| field(counts).load(Relaxed)).sum::<usize>()
        };
        let (large, passed_on) = (self.large.load(Relaxed), self.passed_on.load(Relaxed));
        let total = sum(|counts| &counts.allocations) + large + passed_on;
        let (peak_live, peak_heap) = (self.peak_live.load(Relaxed), shared.spans.ledger.lock().peak);
        let granted = self.granted.load(Relaxed);
        let rounding = Share(granted.saturating_sub(self.requested.load(Relaxed)), granted);

        let mut path = [0; 512];
        let program = Printable(files::executable_path(&mut path).unwrap_or(b"this program"));
        line!("statistics for {program}, pid {}", os::helper::process_id());
        line!("  {total} allocations: {large} large, {passed_on} passed to the system allocator");
        line!("  fast-path hit rate {}", Share(sum(|counts| &counts.at_once), total));
        line!("  {} process-wide locks taken", shared.locks_taken());
        line!(
            "  fragmentation {} (peak of {} in blocks, {} in the heap); size classes round up by {rounding}",
            Share(peak_heap.saturating_sub(peak_live), peak_heap),
            Mebibytes(peak_live),
            Mebibytes(peak_heap),
        );

        let classes = &shared.classes;
        let (mut expected, mut met) = (0, 0);
        for (bin, spec) in classes.named().map(|bin| (bin, classes.spec(bin))) {
            let Some(pool) = spec.pool else { continue };
            let bins = || classes.context_pools(bin).chain([bin]).map(|bin| &self.bins[bin.index()]);
            let count = bins().map(|counts| counts.allocations.load(Relaxed)).sum();
            let (share, hits) = (Share(count, total), Share(bins().map(|it| it.at_once.load(Relaxed)).sum(), count));
            line!(
                "  pool {} ({} bytes): {count} allocations, {share} of all, {hits} on the fast path",
                pool + 1,
                spec.size
            );
            let profiled = spec.share.unwrap_or(0) as usize * 10;
            (expected, met) = (expected + profiled, met + profiled.min(share.per_mille()));
        }

        let for_contexts = classes.all().flat_map(|class| classes.context_pools(class));
        let counts = for_contexts.map(|pool| self.bins[pool.index()].allocations.load(Relaxed));
        let (used, served) =
            counts.fold((0, 0), |(used, served), count| (used + usize::from(count > 0), served + count));
        if has_contexts {
            line!("  {used} pools for calling contexts took {} of the allocations", Share(served, total));
        }

        if total < ENOUGH_TO_JUDGE {
            return;
        }
        const STALE: &str = "warning: the config no longer fits the traffic";
        const REMEDY: &str = "run `heapfit fit` again";
        if met < expected / 2 {
            line!(
                "{STALE}: its pools were made for {} of the allocations and get {}; {REMEDY}",
                Share(expected, 1000),
                Share(met, 1000)
            );
        } else if rounding.per_mille() > 150 {
            line!("{STALE}: its size classes waste {rounding} of the bytes; {REMEDY}");
        }
        for name in sites.iter().flat_map(|sites| sites.unseen_modules()) {
            line!("{STALE}: no site in {} was called, so it is unused or was rebuilt; {REMEDY}", Printable(name));
        }
    }
}

/// A part and its whole. Integers keep the formatting of floats out of the library.
struct Share(usize, usize);

impl Share {
    fn per_mille(&self) -> usize {
        (self.0 as u128 * 1000).checked_div(self.1 as u128).unwrap_or(0) as usize
    }
}

impl core::fmt::Display for Share {
    fn fmt(&self, out: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(out, "{}.{}%", self.per_mille() / 10, self.per_mille() % 10)
    }
}

struct Mebibytes(usize);

impl core::fmt::Display for Mebibytes {
    fn fmt(&self, out: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(out, "{}.{} MiB", self.0 / MIB, self.0 % MIB * 10 / MIB)
    }
}
