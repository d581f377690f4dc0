//! Blocks too large for a slab: spans of their own, or mappings of their own.

use super::{
    heap::{Area, Purpose, SpanHeap},
    placement::Policy,
    span::{Kind, SpanRef, Zone},
};
use crate::os::{
    arch::{ADDRESS_BITS, HUGE_PAGE},
    pages::{Advice, Extent, Pages},
};
use heapfit_config::HugePages;

/// Further blocks come from the span heap whatever their size, which keeps a process far from `vm.max_map_count`.
const MOST_MAPPINGS: usize = 4096;
const TOO_LARGE: usize = 1 << ADDRESS_BITS;

/// The blocks that have a mapping of their own.
pub struct Mappings {
    pub count: usize,
    pub bytes: usize,
    pub threshold: usize,
    /// The threshold for blocks that `realloc` is growing, which `mremap` can then move without a copy. It rises when
    /// such blocks turn out to be short-lived, since each new mapping has to be faulted in again.
    growing_threshold: usize,
}

impl Mappings {
    pub(super) fn new(threshold: usize) -> Self {
        Self { count: 0, bytes: 0, threshold, growing_threshold: 256 << 10 }
    }
}

/// A new large block.
pub struct Fresh {
    pub span: SpanRef,
    /// Its bytes after these read as zero.
    pub dirty: usize,
}

impl<P: Pages> SpanHeap<P> {
    /// `alignment` is a power of two. `growing` says that the block replaces one that `realloc` has outgrown.
    pub fn allocate_large(&mut self, size: usize, alignment: usize, growing: bool) -> Option<Fresh> {
        if size >= TOO_LARGE || alignment >= TOO_LARGE {
            return None;
        }
        if growing && let Some(roomy) = self.place_large(with_headroom(size), alignment, true) {
            return Some(roomy);
        }
        self.place_large(size, alignment, growing)
    }

    fn place_large(&mut self, size: usize, alignment: usize, growing: bool) -> Option<Fresh> {
        let slack = alignment.saturating_sub(self.grain);
        let outgrown = growing && size >= self.mappings.growing_threshold && !self.can_reuse(size);
        if (size + slack >= self.mappings.threshold || outgrown) && self.mappings.count < MOST_MAPPINGS {
            return self.map_block(size, alignment);
        }
        // A buddy span is aligned to its size already.
        let (bytes, ample) = if self.policy.is_free_form() {
            (self.rounded(size), self.rounded(size) + slack)
        } else {
            (self.rounded(size), self.rounded(size.max(alignment)))
        };
        let taken = self.take(ample, ample, if growing { Purpose::Growing } else { Purpose::Large })?;
        let (before, rest) = taken.extent.split(taken.extent.start.next_multiple_of(alignment) - taken.extent.start);
        let (extent, after) = rest.split(bytes);
        let span = self.meta.describe(extent, Kind::Large, taken.zone)?;
        for spare in [before, after].into_iter().filter(|spare| spare.bytes > 0) {
            self.give_back(spare, taken.zone);
        }
        Some(Fresh { span, dirty: taken.dirty.saturating_sub(before.bytes) })
    }

    /// Faults in the start of a block's `untouched` bytes, up to the next huge page, and gives the rest. Short steps keep
    /// other threads from waiting long for the heap.
    pub fn prefault_step(&mut self, span: SpanRef, untouched: Extent) -> Extent {
        let page = Extent { start: untouched.start / HUGE_PAGE * HUGE_PAGE, bytes: HUGE_PAGE };
        let (step, rest) = untouched.split(untouched.bytes.min(page.end() - untouched.start));
        let (end, is_mapped) = (span.extent.get().end(), span.kind.get() == Kind::Mapped);
        let clean_after = self.areas[Zone::Main as usize].clean.starting_at(&self.meta, end).filter(|_| !is_mapped);
        let is_new = step.start == page.start && page.end() <= end + clean_after.map_or(0, |clean| clean.bytes());
        let is_huge = self.huge_pages == HugePages::All && (is_mapped || page.start >= self.huge_from);
        match self.pace.as_mut().filter(|_| is_new && is_huge) {
            Some(pace) => pace.fault_in(&mut self.pages, page, self.grain),
            None => self.pages.advise(step, Advice::Prefault),
        }
        rest
    }

    /// Makes the block hold `size` bytes without copying it, if that can be done. A mapped block may move.
    ///
    /// # Safety
    /// The span is a large or mapped block, and nothing uses its bytes past `size` or, after a move, its old addresses.
    pub unsafe fn resize_large(&mut self, span: SpanRef, size: usize) -> Option<()> {
        let extent = span.extent.get();
        if size >= TOO_LARGE {
            None
        } else if span.kind.get() == Kind::Mapped {
            // SAFETY: the caller's promise.
            unsafe { self.remap_block(span, size) }
        } else if size > extent.bytes {
            self.extend(span, self.rounded(size) - extent.bytes)
        } else {
            let (kept, tail) = extent.split(self.rounded(size).min(extent.bytes));
            self.meta.place(span, kept);
            self.give_back(tail, span.zone.get());
            Some(())
        }
    }

    /// Grows a block into the free spans that follow it.
    fn extend(&mut self, span: SpanRef, more: usize) -> Option<()> {
        self.meta.reserve_descriptors().filter(|()| self.policy.is_free_form())?;
        let extent = span.extent.get();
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
            self.make_room(more);
        }
        self.count_used(more);
        Some(())
    }

    fn map_block(&mut self, size: usize, alignment: usize) -> Option<Fresh> {
        let bytes = size.max(1).next_multiple_of(self.grain);
        let huge = self.huge_pages == HugePages::All;
        let alignment = alignment.max(if huge && bytes >= HUGE_PAGE { HUGE_PAGE } else { 1 });
        let extent = self.map_or_relieve(|heap| {
            heap.meta.reserve_descriptors().and(heap.meta.map.reserve())?;
            heap.pages.map(0, bytes, alignment)
        })?;
        self.pages.advise(extent, if huge { Advice::HugePages } else { Advice::SmallPages });
        self.meta.map.cover(Extent { start: extent.start, bytes: 1 })?;
        let span = self.meta.describe(extent, Kind::Mapped, Zone::Large)?;
        self.mappings.count += 1;
        self.count_mapped(0, bytes);
        Some(Fresh { span, dirty: 0 })
    }

    /// # Safety
    /// As for `resize_large`.
    unsafe fn remap_block(&mut self, span: SpanRef, size: usize) -> Option<()> {
        let old = span.extent.get();
        // The entry goes first: the old addresses may be someone else's as soon as the block has moved.
        self.meta.map.set(old.start, None);
        let roomy = if size > old.bytes { with_headroom(size) } else { size };
        let new = self.map_or_relieve(|heap| {
            heap.meta.map.reserve()?;
            // SAFETY: the caller's promise.
            let mut remap = |size: usize| unsafe { heap.pages.remap(old, size.next_multiple_of(heap.grain)) };
            remap(roomy).or_else(|| remap(size))
        });
        let extent = new.unwrap_or(old);
        let _ = self.meta.map.cover(Extent { start: extent.start, bytes: 1 });
        self.meta.place(span, extent);
        self.count_mapped(old.bytes, extent.bytes);
        new.map(drop)
    }

    /// # Safety
    /// Nothing uses the block or its descriptor any more.
    pub(super) unsafe fn unmap_block(&mut self, span: SpanRef) {
        let extent = self.meta.retire(span);
        self.meta.map.set(extent.start, None);
        // SAFETY: the caller's promise. At the limit on mappings an unmap can fail, and a purge is the next best.
        let _ = unsafe { self.pages.unmap(extent) || self.pages.purge(extent) };
        self.mappings.count -= 1;
        self.mappings.growing_threshold = self.mappings.growing_threshold.max(extent.bytes + 1);
        self.count_mapped(extent.bytes, 0);
    }

    fn count_mapped(&mut self, before: usize, after: usize) {
        self.mappings.bytes = self.mappings.bytes - before + after;
        self.used -= before;
        if after > before {
            self.make_room(after);
        }
        self.count_used(after);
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
