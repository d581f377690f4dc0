//! Spans: runs of pages that are a slab, a large block or free. Nothing here touches the memory that it manages, so
//! the tuner can run the same code on addresses that do not exist.
//!
//! One lock guards the ledger and the descriptors of free spans. The page map is read without it, and system calls are
//! made without it.

mod addresses;
mod free;
mod heap;
mod huge;
mod idle;
mod large;
mod ledger;
mod meta;
mod pace;
mod page_map;
mod placement;
mod recurrence;
mod release;
mod replay;
mod span;
#[cfg(all(test, not(loom)))]
mod tests;
mod tree;

pub use heap::SpanHeap;
pub use large::Fresh;
pub use ledger::Terms;
pub use meta::Meta;
pub use page_map::{PageMap, UNIT};
pub use replay::{Replay, ReplayedBlock};
pub use span::{Kind, NO_OWNER, Span, SpanRef};
