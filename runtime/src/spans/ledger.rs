//! The span heap's books: which spans are free, and which one serves a request. One lock guards them, and they decide
//! without acting. `SpanHeap` makes the system calls, once it has let go of the lock.

use super::{
    addresses::Addresses,
    free::FreeSpans,
    idle::LowWater,
    meta::Meta,
    pace::Pace,
    page_map::{PageMap, UNIT},
    placement::Policy,
    recurrence::Recurrence,
    span::{Kind, SpanRef, Zone},
};
use crate::os::{arch::HUGE_PAGE, pages::Extent};
use heapfit_config::{Config, HugePages, Placement};

/// Each zone grows upwards from this far below the last, well clear of the kernel's own choices.
const ZONE_SPACING: usize = 192 << 30;
/// For a small address space. Where even this leaves no room below the library, as under an emulator, the zones lie above it.
const TIGHT_ZONE_SPACING: usize = 16 << 30;
/// Locked memory is resident as soon as it is mapped.
const LOCKED_BATCH: usize = 128 << 10;
/// Further blocks come from the zones whatever their size, which keeps a process far from `vm.max_map_count`.
const MOST_MAPPINGS: usize = 4096;
/// The free spans that a search tries before it makes do with any.
const TRIES: usize = 64;
/// A block of this size searches for the place where it needs the least untouched memory.
const WORTH_A_SEARCH: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Slab,
    Large,
    /// A large block that is likely to grow, and so wants free room behind it.
    Growing,
    /// A large block of `bytes` that has to start at a multiple of `alignment`.
    Aligned {
        bytes: usize,
        alignment: usize,
    },
}

pub(super) struct Area {
    pub dirty: FreeSpans,
    pub clean: FreeSpans,
    pub addresses: Addresses,
    pub reserved: usize,
}

/// An extent that has left the free sets.
pub(super) struct Taken {
    pub extent: Extent,
    pub zone: Zone,
    /// Its bytes after these read as zero.
    pub dirty: usize,
    /// What was cut from a clean span. Prefaulting makes that more than the extent's end.
    pub fresh: Extent,
    /// Where that span ended.
    pub clean_end: usize,
}

impl Taken {
    fn reused(extent: Extent, zone: Zone) -> Self {
        Self { extent, zone, dirty: extent.bytes, fresh: extent.split(extent.bytes).1, clean_end: 0 }
    }
}

/// A mapping that a zone needs.
pub(super) struct Growth {
    pub zone: Zone,
    pub hint: Extent,
    /// What has to do if that much cannot be had.
    pub least: usize,
    pub is_huge: bool,
}

/// The blocks that have a mapping of their own.
pub struct Mappings {
    pub count: usize,
    pub bytes: usize,
    pub threshold: usize,
    pub most: usize,
    /// The threshold for blocks that `realloc` is growing, which `mremap` can then move without a copy. It rises when
    /// such blocks turn out to be short-lived, since each new mapping has to be faulted in again.
    pub(super) growing_threshold: usize,
}

/// What the config and the program itself have said about keeping memory.
#[derive(Clone, Copy)]
pub struct Terms {
    pub retain: usize,
    /// Free memory that the program has asked to keep. Only `malloc_trim` and a lack of memory take it away.
    pub floor: usize,
    /// Whether `mlockall` is in force. Memory is then resident or unmapped, and never merely purged.
    pub is_locked: bool,
    /// The lowest of the limits on address space, on data and, while it is locked, on locked memory.
    pub address_limit: usize,
}

impl Terms {
    /// Whether the program would rather keep this much resident than fault it in again.
    pub fn shuns_faults(&self, bytes: usize) -> bool {
        self.is_locked || self.floor >= bytes
    }

    /// The most free memory that may be kept mapped for any reason but the floor.
    pub fn allowance(&self) -> usize {
        self.address_limit / 32
    }
}

pub struct Ledger {
    pub meta: Meta,
    pub(super) areas: [Area; 2],
    pub mappings: Mappings,
    pub terms: Terms,
    /// Bytes in slabs and large blocks, mapped ones included.
    pub used: usize,
    /// The most that `used` and the dirty spans together have been.
    pub peak: usize,
    /// All the bytes that have been taken from clean spans, wrapping.
    pub fresh: usize,
    /// Bytes that a thread is purging or unmapping, and that are in no set meanwhile.
    pub(super) leaving: usize,
    /// Growth wants the dirty bytes brought down to this.
    pub(super) ceiling: Option<usize>,
    pub(super) purged_for_room: usize,
    pub(super) recurrence: Recurrence,
    pub(super) low_water: LowWater,
    pub(super) pace: Option<Pace>,
    /// The huge page that slabs last grew into. Its clean part is resident even if it no longer asks for one.
    pub(super) newest_huge_page: Option<usize>,
    /// The unit or the page size, whichever is larger.
    pub(super) grain: usize,
    pub(super) policy: Placement,
    pub(super) huge_pages: HugePages,
    pub(super) huge_pages_after: usize,
    pub(super) prefault: usize,
    batch: usize,
    release_on_growth: bool,
}

impl Ledger {
    pub(super) fn new(page_size: usize, map: &'static PageMap, config: &Config) -> Self {
        let grain = page_size.max(UNIT);
        // The map's own address carries the process's layout randomisation over to the heap.
        let home = core::ptr::from_ref(map) as usize / HUGE_PAGE * HUGE_PAGE;
        let below = [ZONE_SPACING, TIGHT_ZONE_SPACING].into_iter().find(|spacing| home > 3 * spacing);
        let spacing = below.unwrap_or(TIGHT_ZONE_SPACING);
        let lowest = if below.is_some() { home - 2 * spacing } else { home + spacing };
        map.focus(lowest, lowest + spacing);
        let area = |zone, above| Area {
            dirty: FreeSpans::new(Kind::Dirty, zone, config.placement),
            clean: FreeSpans::new(Kind::Clean, zone, config.placement),
            addresses: Addresses::from(lowest + above),
            reserved: 0,
        };
        let threshold = config.map_threshold as usize;
        let defaults = Config::default();
        let is_generous = config.retain >= defaults.retain && config.map_threshold >= defaults.map_threshold;
        Self {
            meta: Meta::new(map),
            areas: [area(Zone::Main, spacing), area(Zone::Large, 0)],
            mappings: Mappings { count: 0, bytes: 0, threshold, most: MOST_MAPPINGS, growing_threshold: 256 << 10 },
            terms: Terms { retain: config.retain as usize, floor: 0, is_locked: false, address_limit: usize::MAX },
            used: 0,
            peak: 0,
            fresh: 0,
            leaving: 0,
            ceiling: None,
            purged_for_room: 0,
            recurrence: Recurrence::new(config.adapt && is_generous),
            low_water: LowWater::default(),
            pace: config.pace_huge_pages.then(Pace::new),
            newest_huge_page: None,
            grain,
            policy: config.placement,
            huge_pages: if grain == UNIT { config.huge_pages } else { HugePages::Off },
            huge_pages_after: (config.huge_pages_after as usize).min(ZONE_SPACING).next_multiple_of(grain),
            prefault: (config.prefault as usize).next_multiple_of(grain),
            batch: (config.map_batch as usize).next_multiple_of(grain),
            release_on_growth: config.release_on_growth,
        }
    }

    /// Starts again without the free spans and spare records, which a thread that no longer exists was changing.
    pub(super) fn forget_free_memory(&mut self) {
        self.meta.start_afresh();
        for (area, zone) in self.areas.iter_mut().zip([Zone::Main, Zone::Large]) {
            area.dirty = FreeSpans::new(Kind::Dirty, zone, self.policy);
            area.clean = FreeSpans::new(Kind::Clean, zone, self.policy);
            area.addresses = area.addresses.without_holes();
        }
        (self.ceiling, self.low_water) = (None, LowWater::default());
    }

    /// Limits the blocks that have a mapping of their own.
    pub fn limit_mappings(&mut self, most: usize) {
        self.mappings.most = most.min(MOST_MAPPINGS);
    }

    /// Free bytes that may be resident.
    pub fn dirty(&self) -> usize {
        self.areas.iter().map(|area| area.dirty.bytes).sum()
    }

    /// The address space of the zones.
    pub fn reserved(&self) -> usize {
        self.areas.iter().map(|area| area.reserved).sum()
    }

    /// Whether `bytes` can be had without touching new memory.
    pub fn can_reuse(&self, bytes: usize) -> bool {
        self.areas.iter().any(|area| area.dirty.tree.largest() >= self.rounded(bytes))
    }

    pub(super) fn rounded(&self, bytes: usize) -> usize {
        self.policy.occupied((bytes.max(1) + self.grain - 1) & !(self.grain - 1))
    }

    /// The most that may stay dirty.
    pub(super) fn retained(&self) -> usize {
        self.terms.retain.saturating_add(self.recurrence.kept).min(self.terms.allowance()).max(self.terms.floor)
    }

    pub(super) fn give_back(&mut self, extent: Extent, zone: Zone) {
        self.used = self.used.saturating_sub(extent.bytes);
        self.areas[zone as usize].dirty.insert(&mut self.meta, extent);
    }

    /// A span of `bytes`, or of as little as `least` if that saves touching new memory. Descriptors are in reserve.
    pub(super) fn take(&mut self, bytes: usize, least: usize, purpose: Purpose) -> Result<Taken, Zone> {
        let apart = purpose != Purpose::Slab && self.huge_pages == HugePages::Slabs;
        let zones = if apart { [Zone::Large, Zone::Main] } else { [Zone::Main, Zone::Large] };
        let taken = match zones.into_iter().find_map(|zone| self.take_dirty(zone, bytes, least, purpose)) {
            Some(taken) => taken,
            None => self.take_clean(zones[0], bytes, purpose).ok_or(zones[0])?,
        };
        if purpose != Purpose::Slab {
            self.recurrence.note_taken(taken.fresh.bytes);
        }
        self.count_used(taken.extent.bytes, taken.fresh.bytes);
        Ok(taken)
    }

    fn take_dirty(&mut self, zone: Zone, bytes: usize, least: usize, purpose: Purpose) -> Option<Taken> {
        let dirty = &mut self.areas[zone as usize].dirty;
        // Such blocks leave holes that fit their like exactly, and are too short for one with room to spare.
        if let Purpose::Aligned { bytes, alignment } = purpose {
            let needed = |span: SpanRef| span.start().next_multiple_of(alignment) + bytes - span.start();
            if let Some(span) = dirty.tree.find(bytes, TRIES, |span| needed(span) <= span.bytes()) {
                return Some(Taken::reused(dirty.cut(&mut self.meta, span, needed(span)), zone));
            }
        }
        let picked = if purpose == Purpose::Growing && self.policy.is_free_form() { None } else { dirty.pick(bytes) };
        let span = picked.or_else(|| dirty.largest().filter(|span| span.bytes() >= least))?;
        Some(Taken::reused(dirty.cut(&mut self.meta, span, bytes), zone))
    }

    fn take_clean(&mut self, zone: Zone, bytes: usize, purpose: Purpose) -> Option<Taken> {
        let Area { dirty, clean, .. } = &mut self.areas[zone as usize];
        // A dirty span just below is too short by itself, but can be the start.
        let rest_after = |start: SpanRef| {
            clean.starting_at(&self.meta, start.extent.get().end()).filter(|rest| start.bytes() + rest.bytes() >= bytes)
        };
        let quarters = if bytes >= WORTH_A_SEARCH && self.policy.is_free_form() { 1..4 } else { 0..0 };
        let start =
            quarters.rev().find_map(|part| dirty.tree.find(bytes / 4 * part, TRIES, |it| rest_after(it).is_some()));
        let span = start.and_then(rest_after).or_else(|| clean.pick(bytes))?;
        let below = dirty.ending_at(&self.meta, span.start()).filter(|_| self.policy.is_free_form());
        let reused = below.map_or(0, |below| dirty.remove(&mut self.meta, below).bytes);
        let prefault = if purpose == Purpose::Slab { self.prefault } else { 0 };
        let clean_end = span.extent.get().end();
        let fresh = clean.cut(&mut self.meta, span, (bytes - reused).max(prefault));
        let (extent, ahead) = Extent { start: fresh.start - reused, bytes: reused + fresh.bytes }.split(bytes);
        self.make_room(bytes, ahead.bytes);
        self.areas[zone as usize].dirty.insert(&mut self.meta, ahead);
        Some(Taken { extent, zone, dirty: reused, fresh, clean_end })
    }

    /// `fresh` bytes have come out of clean spans.
    pub(super) fn count_used(&mut self, bytes: usize, fresh: usize) {
        self.used += bytes;
        self.fresh = self.fresh.wrapping_add(fresh);
        self.low_water.note(self.dirty());
        self.note_peak();
    }

    pub(super) fn note_peak(&mut self) {
        self.peak = self.peak.max(self.used + self.dirty().min(self.ceiling.unwrap_or(usize::MAX)));
    }

    /// Before `bytes` more are used, asks for the release of idle memory that would otherwise add to a new peak. `ahead`
    /// bytes are about to become dirty for the sake of the next requests.
    pub(super) fn make_room(&mut self, bytes: usize, ahead: usize) {
        // A program that has made us purge its heap many times over will fault it all in again, so it gets more slack.
        let churn = (self.purged_for_room.saturating_sub(self.peak) / 4).min(self.peak / 3);
        let tolerated = (self.used / 64).max(512 << 10) + churn.max(self.recurrence.kept.min(self.peak / 3));
        let ceiling = self.peak.saturating_sub(self.used + bytes).max(tolerated).max(self.terms.floor);
        if self.release_on_growth && self.dirty() > ceiling {
            self.ceiling = Some(ceiling + ahead);
        }
    }

    /// How much a zone maps at a time.
    pub(super) fn batch(&self, zone: Zone) -> usize {
        let proportional = (self.areas[zone as usize].reserved / 8).min(64 << 20);
        let batch = if self.terms.is_locked { LOCKED_BATCH } else { self.batch.max(proportional) };
        batch.min(self.terms.allowance() / 2).next_multiple_of(self.grain)
    }

    /// Plans a mapping that gives the zone a clean span of `bytes`.
    pub(super) fn plan_growth(&mut self, zone: Zone, bytes: usize) -> Growth {
        let least = if self.policy.is_free_form() { bytes } else { 2 * bytes };
        let batch = least.max(self.batch(zone));
        let area = &mut self.areas[zone as usize];
        let wants_huge = zone == Zone::Main
            && self.huge_pages != HugePages::Off
            && self.terms.allowance() >= 2 * HUGE_PAGE
            && !self.terms.is_locked;
        let small_left = if wants_huge { self.huge_pages_after.saturating_sub(area.reserved) } else { usize::MAX };
        let is_huge = least > small_left;
        let (bytes, alignment) =
            if is_huge { (batch.next_multiple_of(HUGE_PAGE), HUGE_PAGE) } else { (batch.min(small_left), self.grain) };
        let hint = Extent { start: area.addresses.claim(&mut self.meta, bytes, alignment), bytes };
        Growth { zone, hint, least, is_huge }
    }

    /// Enters what came of a plan.
    pub(super) fn finish_growth(&mut self, growth: &Growth, mapped: Option<Extent>) {
        let area = &mut self.areas[growth.zone as usize];
        // Addresses that the kernel would not give are someone else's, and are not tried again.
        let unused = match mapped {
            Some(mapped) if mapped.start != growth.hint.start => None,
            _ => Some(growth.hint.split(mapped.map_or(0, |mapped| mapped.bytes)).1),
        };
        if let Some(unused) = unused {
            area.addresses.vacate(&mut self.meta, unused);
        }
        if let Some(mapped) = mapped {
            area.reserved += mapped.bytes;
            area.clean.insert(&mut self.meta, mapped);
        }
    }

    #[cfg(any(test, feature = "validate"))]
    pub fn validate(&self) {
        let sets = self.areas.iter().flat_map(|area| [&area.dirty, &area.clean]);
        sets.clone().for_each(|set| set.validate(&self.meta));
        let free = sets.map(|set| set.bytes).sum::<usize>() + self.leaving;
        assert_eq!(self.used + free, self.reserved() + self.mappings.bytes, "every byte is used or free");
    }
}
