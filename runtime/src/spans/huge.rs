//! Which parts of the main zone ask for huge pages.
//!
//! The kernel makes a huge page of any such part that has one page resident, also long after the rest was purged. So a
//! part stops asking before any of it is purged, and asks again once it is about to be full or is full again.

use super::{
    heap::SpanHeap,
    ledger::{Ledger, Purpose, Taken},
    pace::Pace,
    page_map::{REACH, UNIT},
    span::{Kind, Zone},
};
use crate::os::{
    arch::HUGE_PAGE,
    pages::{Advice, Extent, Pages},
};
use core::sync::atomic::Ordering::Relaxed;
use heapfit_config::HugePages;

/// Each change of advice can split a mapping. Beyond this many, huge pages are given up in larger parts, and not asked
/// for again.
const MOST_SPLITS: isize = 4096;

/// What a span that was cut from clean memory means for huge pages.
pub(super) struct Plan {
    /// Huge pages that are untouched so far.
    new: Extent,
    /// The one that the span starts in, if it is full now.
    filled: Option<usize>,
    /// Set if the new ones are to be faulted in at once.
    pace: Option<Pace>,
    grain: usize,
}

pub(super) fn page_at(address: usize) -> Extent {
    Extent { start: address / HUGE_PAGE * HUGE_PAGE, bytes: HUGE_PAGE }
}

impl Ledger {
    pub(super) fn plan_huge_pages(&mut self, taken: &Taken, purpose: Purpose) -> Option<Plan> {
        let Taken { fresh, clean_end, zone, .. } = *taken;
        let is_large = self.areas[Zone::Main as usize].reserved > self.huge_pages_after;
        if zone != Zone::Main || self.huge_pages == HugePages::Off || !is_large || self.terms.is_locked {
            return None;
        }
        let asks = |address| self.meta.map.asks_for_huge(address);
        let start = fresh.start.next_multiple_of(HUGE_PAGE);
        let end = fresh.end().next_multiple_of(HUGE_PAGE).min(page_at(clean_end).start);
        // A heap that has shrunk starts small again, whatever it still has mapped.
        let is_growing = asks(start) || self.used >= self.huge_pages_after.max(self.peak / 4).min(32 << 20);
        let new = Extent { start, bytes: if is_growing { end.saturating_sub(start) } else { 0 } };
        let first = page_at(fresh.start);
        let may_be_full = first.start != fresh.start && (fresh.end() == clean_end || fresh.end() >= first.end());
        let filled = (may_be_full && is_growing && !asks(first.start) && self.is_full(first)).then_some(first.start);
        if new.bytes > 0 {
            self.newest_huge_page = Some(new.end() - HUGE_PAGE);
        }
        let pace = self.pace.filter(|_| purpose == Purpose::Slab);
        (new.bytes > 0 || filled.is_some()).then_some(Plan { new, filled, pace, grain: self.grain })
    }

    /// Whether slabs with no purged page cover all of it.
    fn is_full(&self, page: Extent) -> bool {
        let mut end = page.end();
        while end > page.start {
            let slab = self.meta.map.get(end - UNIT).filter(|span| span.kind.get() == Kind::Slab);
            let Some(slab) = slab.filter(|slab| slab.extent.get().holds(end - UNIT) && slab.purged.load(Relaxed) == 0)
            else {
                return false;
            };
            end = slab.start();
        }
        true
    }
}

impl<P: Pages + Clone> SpanHeap<P> {
    #[cold]
    pub(super) fn take_huge_pages(&self, Plan { new, filled, pace, grain }: Plan) {
        let pages = (new.start..new.end()).step_by(HUGE_PAGE);
        for page in pages.clone().chain(filled).filter(|&page| !self.map.asks_for_huge(page)) {
            if self.splits.load(Relaxed) < MOST_SPLITS {
                self.count_splits(page_at(page), true);
                self.ask_for_huge_pages(page_at(page));
            }
        }
        if let Some(mut pace) = pace {
            pages
                .filter(|&page| self.map.asks_for_huge(page))
                .for_each(|page| self.fault_in(&mut pace, page_at(page), grain));
            self.ledger.lock().pace = Some(pace);
        }
    }

    /// The page asks for a huge one, and the caller holds a part of it.
    pub(super) fn fault_in(&self, pace: &mut Pace, page: Extent, grain: usize) {
        pace.fault_in(&mut self.pages(), page, grain);
        // Pacing ends by asking, and another thread may have given the page up meanwhile.
        self.map.set_asks_for_huge(page.start, true);
    }

    /// The extent is whole huge pages of the main zone. The note follows the advice, and is cleared before the opposite
    /// one, so no race leaves a page asking unnoticed.
    pub(super) fn ask_for_huge_pages(&self, extent: Extent) {
        self.pages().advise(extent, Advice::HugePages);
        (extent.start..extent.end()).step_by(HUGE_PAGE).for_each(|page| _ = self.map.set_asks_for_huge(page, true));
    }

    /// For every huge page that the extent touches.
    pub(super) fn stop_asking_for_huge_pages(&self, extent: Extent) {
        let unit = if self.splits.load(Relaxed) < MOST_SPLITS { HUGE_PAGE } else { REACH };
        let mut pages = (extent.start / unit * unit..extent.end().next_multiple_of(unit)).step_by(HUGE_PAGE);
        let stops = |&page: &usize| self.map.asks_for_huge(page) && self.map.set_asks_for_huge(page, false);
        while let Some(start) = pages.find(stops) {
            let run = Extent { start, bytes: (1 + pages.by_ref().take_while(stops).count()) * HUGE_PAGE };
            self.count_splits(run, false);
            self.pages().advise(run, Advice::SmallPages);
        }
    }

    /// The run is changing to `asks`, and so parts from the neighbours that differ and joins the others.
    fn count_splits(&self, run: Extent, asks: bool) {
        let change = |neighbour| if self.map.asks_for_huge(neighbour) == asks { -1 } else { 1 };
        self.splits.fetch_add(change(run.start.wrapping_sub(HUGE_PAGE)) + change(run.end()), Relaxed);
    }
}
