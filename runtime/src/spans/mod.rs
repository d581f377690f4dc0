//! Spans: runs of pages that are a slab, a large block or free. Nothing here touches the memory that it manages, so
//! the tuner can run the same code on addresses that do not exist.
//!
//! One lock guards a `SpanHeap` and the descriptors of its free spans. The page map is read without it.

mod free;
mod heap;
mod large;
mod meta;
mod pace;
mod page_map;
mod placement;
mod replay;
mod span;
#[cfg(all(test, not(loom)))]
mod tests;
mod tree;

pub use heap::SpanHeap;
pub use large::Fresh;
pub use meta::Meta;
pub use page_map::{PageMap, UNIT};
pub use replay::{Replay, ReplayedBlock};
pub use span::{Kind, NO_OWNER, Span, SpanRef};
