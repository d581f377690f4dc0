//! The span heap on imaginary memory, so that the tuner can see what a config does with a trace of large blocks.

use super::{PageMap, SpanHeap, SpanRef, UNIT};
use crate::os::pages::{Advice, Extent, Pages};
use alloc::{boxed::Box, sync::Arc, vec::Vec};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use heapfit_config::Config;

/// Hands out addresses that are never touched, and never the same ones twice.
#[derive(Clone)]
pub(super) struct Imaginary {
    next: Arc<AtomicUsize>,
}

/// Imaginary addresses lie below this, and a replay that would need more fails.
const END: usize = 1 << 41;

impl Pages for Imaginary {
    fn map(&mut self, _hint: usize, bytes: usize, alignment: usize) -> Option<Extent> {
        let extent = Extent { start: self.next.load(Relaxed).next_multiple_of(alignment), bytes };
        (extent.end() < END).then(|| self.next.store(extent.end(), Relaxed)).map(|()| extent)
    }

    unsafe fn remap(&mut self, _extent: Extent, bytes: usize) -> Option<Extent> {
        self.map(0, bytes, UNIT)
    }

    unsafe fn unmap(&mut self, _extent: Extent) -> bool {
        true
    }

    unsafe fn purge(&mut self, _extent: Extent) -> bool {
        true
    }

    fn advise(&mut self, _extent: Extent, _advice: Advice) {}
}

/// Blocks are numbered from zero in the order of their allocation.
#[derive(Clone, Copy, Debug)]
pub struct ReplayedBlock(pub usize);

pub struct Replay {
    pub(super) heap: SpanHeap<Imaginary>,
    pub(super) blocks: Vec<Option<SpanRef>>,
    copied: usize,
    /// Last, so that it outlives the heap.
    _map: Box<PageMap>,
}

impl Replay {
    pub fn new(config: &Config) -> Self {
        // SAFETY: a zeroed map is an empty one.
        let map: Box<PageMap> = unsafe { Box::new_zeroed().assume_init() };
        // SAFETY: the box does not move its contents and is dropped after the heap, which keeps the reference to itself.
        let borrowed = unsafe { &*core::ptr::from_ref(&*map) };
        Self {
            heap: SpanHeap::new(Imaginary { next: Arc::new(AtomicUsize::new(1 << 30)) }, UNIT, borrowed, config),
            blocks: Vec::new(),
            copied: 0,
            _map: map,
        }
    }

    pub fn allocate(&mut self, size: usize) {
        self.blocks.push(self.heap.allocate_large(size, 1, false).map(|fresh| fresh.span));
    }

    /// A block that is unknown or freed is passed over, here and in `free`.
    pub fn resize(&mut self, block: ReplayedBlock, size: usize) {
        let Some(Some(span)) = self.blocks.get_mut(block.0) else { return };
        let size = size.max(1);
        // SAFETY: the span is a live block, and has no memory behind it.
        unsafe {
            if !span.suits(size)
                && self.heap.resize_large(span, size).is_none()
                && let Some(fresh) = self.heap.allocate_large(size, 1, true)
            {
                self.copied = self.copied.saturating_add(span.bytes().min(size));
                self.heap.free_large(core::mem::replace(span, fresh.span));
            }
        }
    }

    pub fn free(&mut self, block: ReplayedBlock) {
        if let Some(span) = self.blocks.get_mut(block.0).and_then(Option::take) {
            // SAFETY: the span is a live block, and is forgotten here.
            unsafe { self.heap.free_large(span) };
        }
    }

    /// The most bytes that would have been resident at once.
    pub fn peak(&self) -> usize {
        self.heap.ledger.lock().peak
    }

    /// About how many bytes `realloc` would have copied, for blocks that could not change size where they lay.
    pub fn copied(&self) -> usize {
        self.copied
    }
}
