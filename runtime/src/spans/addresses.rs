//! Where a zone's next mapping should go. The answers are only hints: the addresses are not ours until they are mapped.

use super::{
    meta::Meta,
    span::SpanRef,
    tree::{Order, Tree},
};
use crate::os::pages::Extent;

/// Each hole splits a mapping, and a process may have only some 65,000.
const MOST_HOLES: usize = 4096;

/// A range that grows upwards from a start, and the holes that unmapping has left in it.
pub struct Addresses {
    start: usize,
    frontier: usize,
    /// Their descriptors are not in the page map.
    holes: Tree,
    hole_count: usize,
}

impl Addresses {
    pub fn from(start: usize) -> Self {
        Self { start, frontier: start, holes: Tree::new(Order::ByAddress), hole_count: 0 }
    }

    /// The same range with its holes forgotten.
    pub fn without_holes(&self) -> Self {
        Self { frontier: self.frontier, ..Self::from(self.start) }
    }

    pub fn may_make_hole(&self) -> bool {
        self.hole_count < MOST_HOLES
    }

    /// The lowest room for `bytes`, which is not given out again until it is vacated.
    pub fn claim(&mut self, meta: &mut Meta, bytes: usize, alignment: usize) -> usize {
        let fits = |hole: &SpanRef| hole.start().next_multiple_of(alignment) + bytes <= hole.extent.get().end();
        let Some(hole) = self.holes.first_with(bytes).filter(fits).or_else(|| self.holes.first_with(bytes + alignment))
        else {
            self.frontier = self.frontier.next_multiple_of(alignment) + bytes;
            return self.frontier - bytes;
        };
        let hole = self.remove(meta, hole);
        let (before, rest) = hole.split(hole.start.next_multiple_of(alignment) - hole.start);
        [before, rest.split(bytes).1].into_iter().for_each(|left| self.vacate(meta, left));
        rest.start
    }

    pub fn vacate(&mut self, meta: &mut Meta, mut extent: Extent) {
        if extent.bytes == 0 || extent.start < self.start || extent.end() > self.frontier {
            return;
        }
        // The kernel may have put a mapping of ours into a hole, so they can overlap as well as touch.
        while let Some(hole) =
            self.holes.last_until(extent.end()).filter(|hole| hole.extent.get().end() >= extent.start)
        {
            let hole = self.remove(meta, hole);
            let start = hole.start.min(extent.start);
            extent = Extent { start, bytes: hole.end().max(extent.end()) - start };
        }
        if extent.end() == self.frontier {
            self.frontier = extent.start;
        } else if let Some(hole) = meta.note(extent) {
            self.holes.insert(hole);
            self.hole_count += 1;
        }
    }

    fn remove(&mut self, meta: &mut Meta, hole: SpanRef) -> Extent {
        self.holes.remove(hole);
        self.hole_count -= 1;
        meta.retire(hole)
    }
}
