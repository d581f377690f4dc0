//! The span heap: where spans come from, and when their memory goes back to the OS.

use super::{
    free::FreeSpans,
    large::Mappings,
    meta::Meta,
    pace::Pace,
    page_map::{PageMap, UNIT},
    placement::Policy,
    span::{Kind, SpanRef, Zone},
};
use crate::os::{
    arch::HUGE_PAGE,
    pages::{Advice, Extent, Pages},
};
use heapfit_config::{Config, HugePages, Placement};

/// Purging less than this costs more in system calls and faults than the memory is worth.
const WORTH_PURGING: usize = 64 << 10;
/// Each zone grows upwards from this far below the last, well clear of the kernel's own choices.
const ZONE_SPACING: usize = 64 << 30;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Slab,
    Large,
    /// A large block that is likely to grow, and so wants free room behind it.
    Growing,
}

pub(super) struct Area {
    pub dirty: FreeSpans,
    pub clean: FreeSpans,
    /// Where the next mapping should go, so that it continues the last.
    frontier: usize,
    reserved: usize,
}

/// An extent that has left the free sets.
pub(super) struct Taken {
    pub extent: Extent,
    pub zone: Zone,
    /// Its bytes after these read as zero.
    pub dirty: usize,
}

pub struct SpanHeap<P> {
    pub(super) pages: P,
    pub meta: Meta,
    pub(super) areas: [Area; 2],
    pub mappings: Mappings,
    /// Bytes in slabs and large blocks, mapped ones included.
    pub used: usize,
    /// The most that `used` and the dirty spans together have been.
    pub peak: usize,
    /// The unit or the page size, whichever is larger.
    pub(super) grain: usize,
    pub(super) policy: Placement,
    pub(super) huge_pages: HugePages,
    huge_pages_after: usize,
    /// The lowest address that has asked for huge pages.
    pub(super) huge_from: usize,
    pub(super) pace: Option<Pace>,
    batch: usize,
    prefault: usize,
    pub retain: usize,
    release_on_growth: bool,
    purged_for_room: usize,
}

impl<P: Pages> SpanHeap<P> {
    pub fn new(pages: P, page_size: usize, map: &'static PageMap, config: &Config) -> Self {
        let grain = page_size.max(UNIT);
        // The map's own address carries the process's layout randomisation over to the heap.
        let anchor = core::ptr::from_ref(map) as usize / HUGE_PAGE * HUGE_PAGE;
        let area = |zone| Area {
            dirty: FreeSpans::new(Kind::Dirty, zone, config.placement),
            clean: FreeSpans::new(Kind::Clean, zone, config.placement),
            frontier: anchor.saturating_sub((zone as usize + 1) * ZONE_SPACING),
            reserved: 0,
        };
        Self {
            pages,
            meta: Meta::new(map),
            areas: [area(Zone::Main), area(Zone::Large)],
            mappings: Mappings::new(config.map_threshold as usize),
            used: 0,
            peak: 0,
            grain,
            policy: config.placement,
            huge_pages: config.huge_pages,
            huge_pages_after: (config.huge_pages_after as usize).min(ZONE_SPACING).next_multiple_of(grain),
            huge_from: usize::MAX,
            pace: config.pace_huge_pages.then(Pace::new),
            batch: (config.map_batch as usize).next_multiple_of(grain),
            prefault: (config.prefault as usize).next_multiple_of(grain),
            retain: config.retain as usize,
            release_on_growth: config.release_on_growth,
            purged_for_room: 0,
        }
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

    /// A slab of `bytes`, or of as little as `least` if that saves touching new memory.
    pub fn allocate_slab(&mut self, bytes: usize, least: usize) -> Option<SpanRef> {
        let taken = self.take(self.rounded(bytes), self.rounded(least), Purpose::Slab)?;
        let span = self.meta.describe(taken.extent, Kind::Slab, taken.zone)?;
        self.meta.map.fill(taken.extent, Some(span));
        Some(span)
    }

    /// Takes back a slab or a large block.
    ///
    /// # Safety
    /// Nothing uses the span's memory or its descriptor any more.
    pub unsafe fn free(&mut self, span: SpanRef) {
        if span.kind.get() == Kind::Mapped {
            // SAFETY: the caller's promise.
            return unsafe { self.unmap_block(span) };
        }
        let zone = span.zone.get();
        let extent = self.meta.retire(span);
        self.give_back(extent, zone);
    }

    pub(super) fn give_back(&mut self, extent: Extent, zone: Zone) {
        self.used -= extent.bytes;
        self.areas[zone as usize].dirty.insert(&mut self.meta, extent);
        if self.dirty() > self.retain {
            self.purge_down_to(self.retain - self.retain / 4, 0);
        }
    }

    pub(super) fn take(&mut self, bytes: usize, least: usize, purpose: Purpose) -> Option<Taken> {
        if self.meta.reserve_descriptors().is_none() {
            self.unmap_free_spans();
            self.meta.reserve_descriptors()?;
        }
        let apart = purpose != Purpose::Slab && self.huge_pages == HugePages::Slabs;
        let zones = if apart { [Zone::Large, Zone::Main] } else { [Zone::Main, Zone::Large] };
        let taken = match zones.into_iter().find_map(|zone| self.take_dirty(zone, bytes, least, purpose)) {
            Some(taken) => taken,
            None => self.take_clean(zones[0], bytes, purpose)?,
        };
        self.count_used(taken.extent.bytes);
        Some(taken)
    }

    fn take_dirty(&mut self, zone: Zone, bytes: usize, least: usize, purpose: Purpose) -> Option<Taken> {
        let dirty = &mut self.areas[zone as usize].dirty;
        let picked = if purpose == Purpose::Growing && self.policy.is_free_form() { None } else { dirty.pick(bytes) };
        let span = picked.or_else(|| dirty.largest().filter(|span| span.bytes() >= least))?;
        let extent = dirty.cut(&mut self.meta, span, bytes);
        Some(Taken { extent, zone, dirty: extent.bytes })
    }

    fn take_clean(&mut self, zone: Zone, bytes: usize, purpose: Purpose) -> Option<Taken> {
        if self.areas[zone as usize].clean.tree.largest() < bytes {
            self.grow(zone, bytes)?;
        }
        let Area { dirty, clean, .. } = &mut self.areas[zone as usize];
        let span = clean.pick(bytes)?;
        // A dirty span just below is too short by itself, but can be the start.
        let below = dirty.ending_at(&self.meta, span.start()).filter(|_| self.policy.is_free_form());
        let reused = below.map_or(0, |below| dirty.remove(&mut self.meta, below).bytes);
        let prefault = if purpose == Purpose::Slab { self.prefault } else { 0 };
        let clean_end = span.extent.get().end();
        let fresh = clean.cut(&mut self.meta, span, (bytes - reused).max(prefault));
        if let Some(pace) = self.pace.as_mut().filter(|_| purpose == Purpose::Slab && fresh.start >= self.huge_from) {
            let starts = (fresh.start.next_multiple_of(HUGE_PAGE)..fresh.end()).step_by(HUGE_PAGE);
            for page in starts.map(|start| Extent { start, bytes: HUGE_PAGE }).filter(|page| page.end() <= clean_end) {
                pace.fault_in(&mut self.pages, page, self.grain);
            }
        }
        if prefault > 0 {
            self.pages.advise(fresh, Advice::Prefault);
        }
        let (extent, ahead) = Extent { start: fresh.start - reused, bytes: reused + fresh.bytes }.split(bytes);
        self.make_room(bytes);
        self.areas[zone as usize].dirty.insert(&mut self.meta, ahead);
        Some(Taken { extent, zone, dirty: reused })
    }

    pub(super) fn count_used(&mut self, bytes: usize) {
        self.used += bytes;
        self.peak = self.peak.max(self.used + self.dirty());
    }

    /// Before `bytes` more are used, gives back idle memory that would otherwise add to a new peak.
    pub(super) fn make_room(&mut self, bytes: usize) {
        if self.release_on_growth {
            // A program that has made us purge its heap many times over will fault it all in again, so it gets more slack.
            let churn = (self.purged_for_room.saturating_sub(self.peak) / 4).min(self.peak / 3);
            let (tolerated, before) = ((self.used / 64).max(512 << 10) + churn, self.dirty());
            self.purge_down_to(self.peak.saturating_sub(self.used + bytes).max(tolerated), WORTH_PURGING);
            self.purged_for_room = self.purged_for_room.saturating_add(before - self.dirty());
        }
    }

    /// Maps enough for a clean span of `bytes`.
    fn grow(&mut self, zone: Zone, bytes: usize) -> Option<()> {
        let reserved = self.areas[zone as usize].reserved;
        let least = if self.policy.is_free_form() { bytes } else { 2 * bytes };
        let wants_huge = zone == Zone::Main && self.huge_pages != HugePages::Off;
        let small_left = if wants_huge { self.huge_pages_after.saturating_sub(reserved) } else { usize::MAX };
        let batch = least.max(self.batch).max((reserved / 8).min(64 << 20).next_multiple_of(self.grain));
        let (batch, alignment, advice) = if least <= small_left {
            (batch.min(small_left), self.grain, Advice::SmallPages)
        } else {
            (batch.next_multiple_of(HUGE_PAGE), HUGE_PAGE, Advice::HugePages)
        };
        let hint = self.areas[zone as usize].frontier.next_multiple_of(alignment);
        let extent = match self.map_covered(hint, batch, alignment) {
            Some(extent) => extent,
            None => self.map_or_relieve(|heap| heap.map_covered(hint, least, heap.grain))?,
        };
        self.pages.advise(extent, advice);
        if matches!(advice, Advice::HugePages) {
            self.huge_from = self.huge_from.min(extent.start);
        }
        let area = &mut self.areas[zone as usize];
        area.frontier = extent.end();
        area.reserved += extent.bytes;
        area.clean.insert(&mut self.meta, extent);
        Some(())
    }

    fn map_covered(&mut self, hint: usize, bytes: usize, alignment: usize) -> Option<Extent> {
        let extent = self.pages.map(hint, bytes, alignment)?;
        if self.meta.map.cover(extent).is_none() {
            // SAFETY: mapped just now, and known to no one else.
            unsafe { self.pages.unmap(extent) };
            return None;
        }
        Some(extent)
    }

    /// Tries `map`, and once more after giving up unused address space.
    pub(super) fn map_or_relieve(&mut self, map: impl Fn(&mut Self) -> Option<Extent>) -> Option<Extent> {
        map(self).or_else(|| {
            self.unmap_free_spans();
            map(self)
        })
    }

    /// Unmaps the largest free spans. Each may split a mapping in two, so their number is bounded.
    pub fn unmap_free_spans(&mut self) {
        self.purge_down_to(0, 0);
        for area in &mut self.areas {
            for _ in 0..256 {
                let Some(span) = area.clean.largest().filter(|span| span.bytes() >= WORTH_PURGING) else { break };
                let extent = area.clean.remove(&mut self.meta, span);
                // The entries go first: the addresses may be someone else's as soon as they are unmapped.
                self.meta.map.fill(extent, None);
                // SAFETY: the span was free.
                if !unsafe { self.pages.unmap(extent) } {
                    area.clean.insert(&mut self.meta, extent);
                    break;
                }
                area.reserved -= extent.bytes;
                if area.frontier == extent.end() {
                    area.frontier = extent.start;
                }
            }
        }
    }

    /// Purges dirty spans of at least `smallest` bytes, the largest first, until no more than `target` bytes are dirty.
    pub fn purge_down_to(&mut self, target: usize, smallest: usize) {
        while let Some(excess @ 1..) = self.dirty().checked_sub(target) {
            let Some(area) = self.areas.iter_mut().max_by_key(|area| area.dirty.tree.largest()) else { return };
            let Some(span) = area.dirty.largest().filter(|span| span.bytes() >= smallest) else { return };
            let whole = area.dirty.remove(&mut self.meta, span);
            // Spans are reused from their start, so the end goes. Where it can, the cut spares a huge page the split.
            let cut = whole.end().saturating_sub(excess.max(WORTH_PURGING));
            let boundary = if whole.bytes >= 2 * HUGE_PAGE { HUGE_PAGE } else { self.grain };
            let (kept, gone) = whole.split((cut & !(boundary - 1)).saturating_sub(whole.start));
            // SAFETY: the span was free.
            if !unsafe { self.pages.purge(gone) } {
                // Older kernels do not purge locked memory. Asking again at every free would only waste time.
                area.dirty.insert(&mut self.meta, whole);
                (self.retain, self.release_on_growth) = (usize::MAX, false);
                return;
            }
            area.dirty.insert(&mut self.meta, kept);
            area.clean.insert(&mut self.meta, gone);
        }
    }

    /// Gives back all free memory. That includes clean spans, which a huge page next to them may have made resident.
    pub fn trim(&mut self) {
        self.purge_down_to(0, 0);
        if self.huge_pages != HugePages::Off {
            self.areas[Zone::Main as usize].clean.tree.for_each(&mut |span| {
                // SAFETY: the span is free.
                unsafe { self.pages.purge(span.extent.get()) };
            });
        }
    }

    #[cfg(any(test, feature = "validate"))]
    pub fn validate(&self) {
        let sets = self.areas.iter().flat_map(|area| [&area.dirty, &area.clean]);
        sets.clone().for_each(|set| set.validate(&self.meta));
        let free: usize = sets.map(|set| set.bytes).sum();
        assert_eq!(self.used + free, self.reserved() + self.mappings.bytes, "every byte is used or free");
    }
}
