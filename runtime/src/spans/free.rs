//! A set of free spans of one kind in one zone, which splits and coalesces them.

use super::{
    meta::Meta,
    placement::Policy,
    span::{Kind, SpanRef, Zone},
    tree::Tree,
};
use crate::os::pages::Extent;
use heapfit_config::Placement;

/// No two spans of a set are adjacent if the policy lets them join.
pub struct FreeSpans {
    pub tree: Tree,
    pub bytes: usize,
    kind: Kind,
    zone: Zone,
    policy: Placement,
    rover: usize,
}

impl FreeSpans {
    pub fn new(kind: Kind, zone: Zone, policy: Placement) -> Self {
        Self { tree: Tree::new(policy.order()), bytes: 0, kind, zone, policy, rover: 0 }
    }

    pub fn pick(&self, bytes: usize) -> Option<SpanRef> {
        self.policy.pick(&self.tree, bytes, self.rover)
    }

    pub fn largest(&self) -> Option<SpanRef> {
        self.tree.first_with(self.tree.largest())
    }

    pub fn starting_at(&self, meta: &Meta, address: usize) -> Option<SpanRef> {
        self.own_span_at(meta, address).filter(|span| span.start() == address)
    }

    pub fn ending_at(&self, meta: &Meta, address: usize) -> Option<SpanRef> {
        self.own_span_at(meta, address.wrapping_sub(1)).filter(|span| span.extent.get().end() == address)
    }

    /// An empty set leaves the map alone, where a look at an untouched page costs a fault.
    fn own_span_at(&self, meta: &Meta, address: usize) -> Option<SpanRef> {
        let span = (self.bytes > 0).then(|| meta.map.get(address))??;
        let is_own = span.kind.get() == self.kind && span.zone.get() == self.zone;
        (is_own && span.generation.get() == meta.generation).then_some(span)
    }

    pub fn remove(&mut self, meta: &mut Meta, span: SpanRef) -> Extent {
        self.tree.remove(span);
        self.bytes -= span.bytes();
        meta.retire(span)
    }

    /// Removes the span's first `bytes`, or all of it if it has no more.
    pub fn cut(&mut self, meta: &mut Meta, span: SpanRef, bytes: usize) -> Extent {
        let whole = self.remove(meta, span);
        let (front, rest) = whole.split(bytes.min(whole.bytes));
        self.rover = front.end();
        self.insert(meta, rest);
        front
    }

    pub fn insert(&mut self, meta: &mut Meta, mut extent: Extent) {
        while extent.bytes > 0 {
            let (piece, rest) = extent.split(self.policy.piece(extent));
            let joined = self.join_neighbours(meta, piece);
            // With no memory even for a descriptor, the addresses are lost. That is a leak, and nothing worse.
            if let Some(span) = meta.describe(joined, self.kind, self.zone) {
                self.tree.insert(span);
                self.bytes += joined.bytes;
            }
            extent = rest;
        }
    }

    fn join_neighbours(&mut self, meta: &mut Meta, mut extent: Extent) -> Extent {
        loop {
            let policy = self.policy;
            let lower = self.ending_at(meta, extent.start).filter(|span| policy.joins(span.extent.get(), extent));
            let upper = || self.starting_at(meta, extent.end()).filter(|span| policy.joins(extent, span.extent.get()));
            let Some(neighbour) = lower.or_else(upper) else { return extent };
            let other = self.remove(meta, neighbour);
            extent = Extent { start: extent.start.min(other.start), bytes: extent.bytes + other.bytes };
        }
    }

    #[cfg(any(test, feature = "validate"))]
    pub fn validate(&self, meta: &Meta) {
        self.tree.validate();
        let mut bytes = 0;
        self.tree.for_each(&mut |span| {
            let extent = span.extent.get();
            bytes += extent.bytes;
            for end in [self.starting_at(meta, extent.start), self.ending_at(meta, extent.end())] {
                assert!(end.is_some_and(|end| core::ptr::eq(end, span)), "a free span is mapped at both ends");
            }
            assert_eq!(self.policy.piece(extent), extent.bytes, "a free span has a shape that its policy allows");
            let upper = self.starting_at(meta, extent.end());
            assert!(upper.is_none_or(|upper| !self.policy.joins(extent, upper.extent.get())), "free spans coalesce");
        });
        assert_eq!(bytes, self.bytes, "a set knows its bytes");
    }
}
