//! The placement policies: which free span serves a request, and which free spans may join.

use super::{
    span::SpanRef,
    tree::{Order, Tree},
};
use crate::os::pages::Extent;
use heapfit_config::Placement;

pub trait Policy: Copy {
    fn order(self) -> Order;
    /// A span of at least `bytes`. `rover` is where the last one was taken.
    fn pick(self, tree: &Tree, bytes: usize, rover: usize) -> Option<SpanRef>;
    /// What a request for `bytes` occupies.
    fn occupied(self, bytes: usize) -> usize;
    /// Whether spans may be cut and joined at any unit.
    fn is_free_form(self) -> bool;
    /// How much of the extent's start can stand as one free span.
    fn piece(self, extent: Extent) -> usize;
    /// Whether two adjacent free spans become one.
    fn joins(self, lower: Extent, upper: Extent) -> bool;
}

impl Policy for Placement {
    fn order(self) -> Order {
        match self {
            Self::FirstFit | Self::NextFit | Self::WorstFit => Order::ByAddress,
            Self::BestFit | Self::Buddy => Order::BySize,
        }
    }

    fn pick(self, tree: &Tree, bytes: usize, rover: usize) -> Option<SpanRef> {
        match self {
            Self::FirstFit | Self::BestFit | Self::Buddy => tree.first_with(bytes),
            Self::NextFit => tree.first_from(rover, bytes).or_else(|| tree.first_with(bytes)),
            Self::WorstFit => tree.first_with(tree.largest().max(bytes)),
        }
    }

    fn occupied(self, bytes: usize) -> usize {
        if self.is_free_form() { bytes } else { bytes.next_power_of_two() }
    }

    fn is_free_form(self) -> bool {
        self != Self::Buddy
    }

    fn piece(self, extent: Extent) -> usize {
        if self.is_free_form() { extent.bytes } else { 1 << extent.bytes.ilog2().min(extent.start.trailing_zeros()) }
    }

    fn joins(self, lower: Extent, upper: Extent) -> bool {
        self.is_free_form() || (lower.bytes == upper.bytes && lower.start.is_multiple_of(2 * lower.bytes))
    }
}
