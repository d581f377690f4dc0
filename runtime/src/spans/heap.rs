//! The span heap: where spans come from.

use super::{
    ledger::{Growth, Ledger, Purpose, Taken},
    meta::Meta,
    page_map::PageMap,
    span::{Kind, SpanRef},
};
use crate::{
    os::{
        arch::HUGE_PAGE,
        pages::{Advice, Extent, Pages},
    },
    sync::Lock,
};
use core::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering::Relaxed};
use heapfit_config::Config;

/// Methods that make system calls are for callers that hold no lock.
pub struct SpanHeap<P> {
    pages: P,
    pub(super) map: &'static PageMap,
    pub ledger: Lock<Ledger>,
    /// Whether the ledger has work for `settle`.
    pub(super) is_unsettled: AtomicBool,
    /// A copy of the threshold for mapped blocks, which spares the others a look at the books.
    pub(super) least_mapped: AtomicUsize,
    /// A copy of `Ledger::fresh`.
    fresh: AtomicUsize,
    /// Roughly how often the main zone changes between asking for huge pages and not.
    pub(super) splits: AtomicIsize,
}

impl Ledger {
    /// Enters all of a new span in the page map, and has `format` lay it out.
    pub(super) fn make_slab<T>(
        &mut self,
        span: SpanRef,
        format: impl Fn(SpanRef, &mut Meta) -> Option<T>,
    ) -> Option<T> {
        span.kind.set(Kind::Slab);
        self.meta.map.fill(span.extent.get(), Some(span));
        let slab = format(span, &mut self.meta);
        if slab.is_none() {
            let extent = self.meta.retire(span);
            self.give_back(extent, span.zone.get());
        }
        slab
    }
}

impl<P: Pages + Clone> SpanHeap<P> {
    pub fn new(pages: P, page_size: usize, map: &'static PageMap, config: &Config) -> Self {
        let ledger = Lock::new(Ledger::new(page_size, map, config));
        let least_mapped = AtomicUsize::new(config.map_threshold as usize);
        Self {
            pages,
            map,
            ledger,
            least_mapped,
            fresh: AtomicUsize::new(0),
            is_unsettled: AtomicBool::new(false),
            splits: AtomicIsize::new(0),
        }
    }

    /// All the untouched bytes that spans have been made of so far. It wraps.
    pub fn fresh_bytes(&self) -> usize {
        self.fresh.load(Relaxed)
    }

    pub(super) fn pages(&self) -> P {
        self.pages.clone()
    }

    /// A slab of `bytes`, or of as little as `least` if that saves touching new memory. `format` runs under the lock.
    pub fn allocate_slab<T>(
        &self,
        bytes: usize,
        least: usize,
        format: impl Fn(SpanRef, &mut Meta) -> Option<T>,
    ) -> Option<T> {
        self.take(
            |ledger| (ledger.rounded(bytes), ledger.rounded(least), Purpose::Slab),
            |ledger, taken| {
                let span = ledger.meta.describe(taken.extent, Kind::Slab, taken.zone)?;
                ledger.make_slab(span, format)
            },
        )
    }

    /// Takes what `request` asks for, mapping more if need be, and has `describe` enter it in the books.
    #[inline]
    pub(super) fn take<T>(
        &self,
        request: impl Fn(&Ledger) -> (usize, usize, Purpose),
        describe: impl FnOnce(&mut Ledger, &Taken) -> Option<T>,
    ) -> Option<T> {
        let mut ledger = self.ledger.lock();
        let (bytes, least, purpose) = request(&ledger);
        let mut has_relieved = false;
        let taken = loop {
            let growth = match ledger.meta.reserve_descriptors().map(|()| ledger.take(bytes, least, purpose)) {
                Some(Ok(taken)) => break taken,
                Some(Err(zone)) => Some(ledger.plan_growth(zone, bytes)),
                None => None,
            };
            let grain = ledger.grain;
            drop(ledger);
            let mapped = growth.as_ref().and_then(|growth| self.grow(growth, grain));
            ledger = self.ledger.lock();
            growth.inspect(|growth| ledger.finish_growth(growth, mapped));
            if mapped.is_none() {
                if core::mem::replace(&mut has_relieved, true) {
                    return None;
                }
                drop(ledger);
                self.unmap_free_spans();
                ledger = self.ledger.lock();
            }
        };
        let described = describe(&mut ledger, &taken);
        let huge = (taken.fresh.bytes > 0).then(|| ledger.plan_huge_pages(&taken, purpose)).flatten();
        if taken.fresh.bytes > 0 {
            self.fresh.store(ledger.fresh, Relaxed);
        }
        let prefaults = taken.fresh.bytes > 0 && purpose == Purpose::Slab && ledger.prefault > 0;
        self.review(&ledger);
        drop(ledger);
        // Idle memory goes before the new comes.
        self.settle();
        if let Some(huge) = huge {
            self.take_huge_pages(huge);
        }
        if prefaults {
            self.prefault(taken.fresh);
        }
        described
    }

    #[cold]
    fn grow(&self, growth: &Growth, grain: usize) -> Option<Extent> {
        let map = |bytes, alignment| {
            let extent = self.pages().map(growth.hint.start, bytes, alignment)?;
            if self.map.cover(extent).is_none() {
                // SAFETY: mapped just now, and known to no one else.
                unsafe { self.pages().unmap(extent) };
                return None;
            }
            Some(extent)
        };
        let batch = map(growth.hint.bytes, if growth.is_huge { HUGE_PAGE } else { grain });
        let extent = batch.or_else(|| map(growth.least, grain))?;
        if growth.is_huge && batch.is_some() {
            self.ask_for_huge_pages(extent);
        } else {
            self.pages().advise(extent, Advice::SmallPages);
        }
        Some(extent)
    }

    /// Takes back a slab or a large block that lies in a zone, with no system call. `settle` has to follow.
    ///
    /// # Safety
    /// Nothing uses the span's memory or its descriptor any more.
    pub unsafe fn free(&self, ledger: &mut Ledger, span: SpanRef) {
        let zone = span.zone.get();
        let extent = ledger.meta.retire(span);
        ledger.give_back(extent, zone);
        self.review(ledger);
    }

    /// Notes whether the books now call for system calls.
    #[inline]
    pub(super) fn review(&self, ledger: &Ledger) {
        if ledger.ceiling.is_some() || ledger.dirty() > ledger.retained() || ledger.wanted_meta() > 0 {
            self.is_unsettled.store(true, Relaxed);
        }
    }

    /// The same for a span that counts as having been free for long.
    ///
    /// # Safety
    /// As for `free`.
    pub unsafe fn free_idle(&self, ledger: &mut Ledger, span: SpanRef) {
        ledger.low_water.shift(span.bytes() as isize);
        // SAFETY: the caller's promise.
        unsafe { self.free(ledger, span) };
    }

    pub(super) fn prefault(&self, extent: Extent) {
        self.pages().advise(extent, Advice::Prefault);
    }

    /// In the child of a `fork`, whose other threads are gone.
    pub fn recover(&self) {
        self.ledger.recover(Ledger::forget_free_memory);
        if let Some(mut ledger) = self.ledger.try_lock() {
            ledger.used += core::mem::take(&mut ledger.leaving);
            // A child inherits no locks on its memory.
            ledger.terms.is_locked = false;
        }
    }
}
