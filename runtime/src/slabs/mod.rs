//! Slabs, the thread heaps that own them, and the protocols between threads.
//!
//! Who may touch what:
//!
//! - A heap in use, its bins and its slabs belong to its thread, which needs no lock or atomic for them. Other threads
//!   post the blocks that they free to its inbox.
//! - A parked heap and its slabs belong to whoever holds the registry's lock. So does the orphanage, a heap that is
//!   always parked and keeps the partly filled slabs of threads that have ended.
//! - The span heap and the kept empty slabs belong to whoever holds the central lock.
//!
//! The registry's lock is taken before the central one.

mod bin;
mod central;
mod classes;
mod heap;
#[cfg(all(test, loom))]
mod models;
mod post;
mod registry;
mod slab;
#[cfg(feature = "validate")]
mod validate;

pub use classes::{BinId, ClassTable, Classes, DEBUG_PADDING, LARGEST_CLASS, slab_bytes};
pub use heap::Heap;
pub use slab::{Block, Slab};

use crate::{
    os::pages::{Kernel, page_size},
    spans::{PageMap, SpanHeap},
    sync::{AtomicBool, Lock},
};
use central::Central;
use heapfit_config::Config;
use registry::Registry;

/// What all threads share.
pub struct Shared {
    pub map: &'static PageMap,
    pub classes: Classes,
    pub central: Lock<Central>,
    pub registry: Lock<Registry>,
    /// Set once a heap has been parked. Until then no one needs to look in the orphanage.
    has_parked: AtomicBool,
}

impl Shared {
    /// `map` and `table` are zeroed, and serve no other allocator. `None` if there is no memory.
    pub fn new(config: &Config, map: &'static PageMap, table: &'static ClassTable) -> Option<Self> {
        let mut spans = SpanHeap::new(Kernel, page_size(), map, config);
        let classes = Classes::new(config, table, &mut spans.meta)?;
        let central = Lock::new(Central::new(spans, config, &classes)?);
        Some(Self {
            map,
            classes,
            central,
            registry: Lock::new(Registry::default()),
            has_parked: AtomicBool::new(false),
        })
    }
}
