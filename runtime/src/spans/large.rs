//! Blocks too large for a slab: spans of their own, or mappings of their own.

use super::{
    heap::SpanHeap,
    huge::page_at,
    ledger::{Area, Ledger, Purpose, Taken},
    meta::Meta,
    placement::Policy,
    recurrence::Recurrence,
    span::{Kind, SpanRef, Zone},
};
use crate::os::{
    arch::{ADDRESS_BITS, HUGE_PAGE},
    pages::{Advice, Extent, Pages},
};
use core::sync::atomic::Ordering::Relaxed;
use heapfit_config::HugePages;

const TOO_LARGE: usize = 1 << ADDRESS_BITS;
/// No threshold for a mapping is lower.
const LEAST_MAPPED: usize = *heapfit_config::limits::MAP_THRESHOLD.start() as usize;

/// A new large block.
pub struct Fresh {
    pub span: SpanRef,
    /// Its bytes after these read as zero.
    pub dirty: usize,
}

impl Ledger {
    fn wants_mapping(&mut self, size: usize, alignment: usize, growing: bool) -> bool {
        let outgrown = growing && size >= self.mappings.growing_threshold && !self.can_reuse(size);
        let is_huge = size + alignment.saturating_sub(self.grain) >= self.mappings.threshold && !self.recurs(size);
        // As in glibc, a reserve that the program has asked to keep comes before a new mapping.
        let is_in_reserve = self.terms.floor >= size && self.can_reuse(size);
        (is_huge || outgrown) && !is_in_reserve && self.mappings.count < self.mappings.most
    }

    /// Whether blocks of this size, which is above the threshold, come back often enough to keep their memory.
    fn recurs(&mut self, size: usize) -> bool {
        if size > self.recurrence.largest && self.recurrence.note_taken(size) && size <= self.retained() {
            self.recurrence.largest = (2 * size).min(self.retained());
        }
        size <= self.recurrence.largest
    }

    /// What to take for a block.
    fn request(&self, size: usize, alignment: usize, growing: bool) -> (usize, usize, Purpose) {
        let (bytes, usual) = (self.rounded(size), if growing { Purpose::Growing } else { Purpose::Large });
        let (ample, purpose) = match self.policy.is_free_form() {
            true if alignment <= self.grain => (bytes, usual),
            true => (bytes + alignment - self.grain, Purpose::Aligned { bytes, alignment }),
            // A buddy span is aligned to its size already.
            false => (self.rounded(size.max(alignment)), usual),
        };
        (ample, ample, purpose)
    }

    /// Makes a block of the aligned part of what was taken.
    fn align(&mut self, taken: &Taken, size: usize, alignment: usize) -> Option<Fresh> {
        let (before, rest) = taken.extent.split(taken.extent.start.next_multiple_of(alignment) - taken.extent.start);
        let (extent, after) = rest.split(self.rounded(size));
        let span = self.meta.describe(extent, Kind::Large, taken.zone)?;
        for spare in [before, after].into_iter().filter(|spare| spare.bytes > 0) {
            let (dirty, clean) =
                spare.split((taken.extent.start + taken.dirty).saturating_sub(spare.start).min(spare.bytes));
            self.give_back(dirty, taken.zone);
            self.used -= clean.bytes;
            self.areas[taken.zone as usize].clean.insert(&mut self.meta, clean);
        }
        Some(Fresh { span, dirty: taken.dirty.saturating_sub(before.bytes) })
    }

    /// Grows a block into the free spans that follow it, or gives them its end.
    fn resize(&mut self, span: SpanRef, size: usize) -> Option<()> {
        let extent = span.extent.get();
        if size <= extent.bytes {
            let (kept, tail) = extent.split(self.rounded(size).min(extent.bytes));
            self.meta.place(span, kept);
            self.give_back(tail, span.zone.get());
            return Some(());
        }
        self.meta.reserve_descriptors().filter(|()| self.policy.is_free_form())?;
        let more = self.rounded(size) - extent.bytes;
        let Area { dirty, clean, .. } = &mut self.areas[span.zone.get() as usize];
        let next_dirty = dirty.starting_at(&self.meta, extent.end());
        let reused = next_dirty.map_or(0, |next| next.bytes().min(more));
        if reused < more {
            let next = clean.starting_at(&self.meta, extent.end() + reused)?;
            if next.bytes() < more - reused {
                return None;
            }
            clean.cut(&mut self.meta, next, more - reused);
        }
        if let Some(next) = next_dirty {
            dirty.cut(&mut self.meta, next, reused);
        }
        self.meta.place(span, Extent { start: extent.start, bytes: extent.bytes + more });
        if reused < more {
            self.make_room(more, 0);
        }
        self.count_used(more, more - reused);
        Some(())
    }

    fn count_mapped(&mut self, before: usize, after: usize) {
        self.mappings.bytes = self.mappings.bytes.saturating_sub(before) + after;
        self.used = self.used.saturating_sub(before);
        if after > before {
            self.make_room(after, 0);
        }
        self.count_used(after, 0);
    }
}

impl<P: Pages + Clone> SpanHeap<P> {
    /// `alignment` is a power of two. `growing` says that the block replaces one that `realloc` has outgrown.
    pub fn allocate_large(&self, size: usize, alignment: usize, growing: bool) -> Option<Fresh> {
        if size >= TOO_LARGE || alignment >= TOO_LARGE {
            return None;
        }
        if growing && let Some(roomy) = self.place_large(with_headroom(size), alignment, true) {
            return Some(roomy);
        }
        self.place_large(size, alignment, growing)
    }

    fn place_large(&self, size: usize, alignment: usize, growing: bool) -> Option<Fresh> {
        let may_be_mapped = size + alignment >= self.least_mapped.load(Relaxed).max(LEAST_MAPPED) || growing;
        if may_be_mapped && self.ledger.lock().wants_mapping(size, alignment, growing) {
            return self.map_block(size, alignment);
        }
        let request = |ledger: &Ledger| ledger.request(size, alignment, growing);
        self.take(request, |ledger, taken| ledger.align(taken, size, alignment))
    }

    /// A slab that lies where a large block would. `format` runs under the lock.
    pub fn allocate_lone_slab<T>(
        &self,
        size: usize,
        alignment: usize,
        format: impl Fn(SpanRef, &mut Meta) -> Option<T>,
    ) -> Option<T> {
        self.take(
            |ledger| ledger.request(size, alignment, false),
            |ledger, taken| ledger.align(taken, size, alignment).and_then(|fresh| ledger.make_slab(fresh.span, format)),
        )
    }

    /// Blocks of this size or more get a mapping of their own.
    pub fn set_map_threshold(&self, bytes: usize) {
        let ledger = &mut *self.ledger.lock();
        (ledger.mappings.threshold, ledger.recurrence) = (bytes.max(LEAST_MAPPED), Recurrence::new(false));
        self.least_mapped.store(bytes, Relaxed);
    }

    /// Faults in a new block's `untouched` bytes, pacing the huge pages among them.
    pub fn prefault_large(&self, span: SpanRef, mut untouched: Extent) {
        let (pace, grain, end) = {
            let ledger = self.ledger.lock();
            let (end, clean) = (span.extent.get().end(), &ledger.areas[Zone::Main as usize].clean);
            let clean_after = clean.starting_at(&ledger.meta, end).filter(|_| span.kind.get() != Kind::Mapped);
            let pace = ledger.pace.filter(|_| ledger.huge_pages == HugePages::All);
            (pace, ledger.grain, end + clean_after.map_or(0, |clean| clean.bytes()))
        };
        let Some(mut pace) = pace else { return self.prefault(untouched) };
        while untouched.bytes > 0 {
            let page = page_at(untouched.start);
            let (step, rest) = untouched.split(untouched.bytes.min(page.end() - untouched.start));
            match (step.start == page.start && page.end() <= end, span.kind.get()) {
                (true, Kind::Mapped) => pace.fault_in(&mut self.pages(), page, grain),
                (true, _) if self.map.asks_for_huge(page.start) => self.fault_in(&mut pace, page, grain),
                _ => self.prefault(step),
            }
            untouched = rest;
        }
        self.ledger.lock().pace = Some(pace);
    }

    /// Makes the block hold `size` bytes without copying it, if that can be done. A mapped block may move.
    ///
    /// # Safety
    /// The span is a large or mapped block, and nothing uses its bytes past `size` or, after a move, its old addresses.
    pub unsafe fn resize_large(&self, span: SpanRef, size: usize) -> Option<()> {
        let resized = if size >= TOO_LARGE {
            None
        } else if span.kind.get() == Kind::Mapped {
            // SAFETY: the caller's promise.
            unsafe { self.remap_block(span, size) }
        } else {
            self.change(|ledger| ledger.resize(span, size))
        };
        self.settle();
        resized
    }

    /// # Safety
    /// Nothing uses the block or its descriptor any more.
    pub unsafe fn free_large(&self, span: SpanRef) {
        if span.kind.get() != Kind::Mapped {
            // SAFETY: the caller's promise.
            unsafe { self.free(&mut self.ledger.lock(), span) };
            return self.settle();
        }
        let extent = self.change(|ledger| {
            let extent = ledger.meta.retire(span);
            ledger.mappings.count = ledger.mappings.count.saturating_sub(1);
            ledger.mappings.growing_threshold = ledger.mappings.growing_threshold.max(extent.bytes + 1);
            ledger.count_mapped(extent.bytes, 0);
            ledger.recurrence.note_released(extent.bytes);
            self.map.set(extent.start, None);
            extent
        });
        // SAFETY: the caller's promise. At the limit on mappings an unmap can fail, and a purge is the next best.
        let _ = unsafe { self.pages().unmap(extent) || self.pages().purge(extent) };
    }

    fn change<T>(&self, change: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = self.ledger.lock();
        let outcome = change(&mut ledger);
        self.review(&ledger);
        outcome
    }

    /// Tries `map`, and once more after giving up unused address space.
    fn map_or_relieve<T>(&self, map: impl Fn() -> Option<T>) -> Option<T> {
        map().or_else(|| {
            self.unmap_free_spans();
            map()
        })
    }

    fn map_block(&self, size: usize, alignment: usize) -> Option<Fresh> {
        let (grain, huge) = self.change(|ledger| (ledger.grain, ledger.huge_pages == HugePages::All));
        let bytes = size.max(1).next_multiple_of(grain);
        let alignment = alignment.max(if huge && bytes >= HUGE_PAGE { HUGE_PAGE } else { 1 });
        let span = self.map_or_relieve(|| {
            let extent = self.pages().map(0, bytes, alignment)?;
            let describe = |ledger: &mut Ledger| {
                let span = ledger.meta.describe(extent, Kind::Mapped, Zone::Large)?;
                ledger.mappings.count += 1;
                ledger.count_mapped(0, bytes);
                Some(span)
            };
            let span = self.map.cover(extent.split(1).0).and_then(|()| self.change(describe));
            if span.is_none() {
                // SAFETY: mapped just now, and known to no one else.
                unsafe { self.pages().unmap(extent) };
            }
            span
        })?;
        self.pages().advise(span.extent.get(), if huge { Advice::HugePages } else { Advice::SmallPages });
        self.settle();
        Some(Fresh { span, dirty: 0 })
    }

    /// # Safety
    /// As for `resize_large`.
    unsafe fn remap_block(&self, span: SpanRef, size: usize) -> Option<()> {
        let (old, grain) = (span.extent.get(), self.ledger.lock().grain);
        // The entry goes first: the old addresses may be someone else's as soon as the block has moved.
        self.map.set(old.start, None);
        let roomy = if size > old.bytes { with_headroom(size) } else { size };
        let new = self.map_or_relieve(|| {
            let tables = self.map.reserve()?;
            // SAFETY: the caller's promise.
            let remap = |size: usize| unsafe { self.pages().remap(old, size.next_multiple_of(grain)) };
            remap(roomy).or_else(|| remap(size)).inspect(|new| _ = tables.cover(new.start))
        });
        let extent = new.unwrap_or(old);
        self.change(|ledger| {
            ledger.meta.place(span, extent);
            ledger.count_mapped(old.bytes, extent.bytes);
        });
        new.map(drop)
    }
}

/// Growth by a constant factor keeps a run of small `realloc` steps linear in time. Untouched, the room costs nothing.
fn with_headroom(size: usize) -> usize {
    size + size / 8
}

impl super::Span {
    /// Whether a large block can stay as it is for `size` bytes.
    pub fn suits(&self, size: usize) -> bool {
        size <= self.bytes() && size >= self.bytes() - self.bytes() / 4
    }
}
