//! Slabs, the thread heaps that own them, and the protocols between threads.
//!
//! Who may touch what:
//!
//! - A heap in use, its caches, its bins and its slabs belong to its thread, which needs no lock or atomic for them. Other threads
//!   post the blocks that they free to its inbox. While its thread is in no call, they can also visit it through its gate.
//! - A parked heap and its slabs belong to whoever holds the registry's lock. So does the orphanage, a heap that is
//!   always parked and keeps the partly filled slabs of threads that have ended or are asleep.
//! - The kept empty slabs belong to whoever holds the central lock.
//!
//! A gate's lock comes before the registry's, and that before the central one or the ledger's. Freeing a slab makes no
//! system call, so that it can be done under them; the caller has the span heap settle afterwards.

mod bin;
mod block;
mod cache;
mod central;
mod classes;
mod gate;
mod heap;
mod list;
mod medium;
#[cfg(all(test, loom))]
mod models;
mod post;
mod registry;
mod schedule;
mod slab;
mod sparse;
mod stash;
mod upkeep;
#[cfg(feature = "validate")]
mod validate;

pub use block::Block;
#[cfg(target_arch = "x86_64")]
pub use cache::Cache;
pub use cache::Push;
pub use classes::{BinId, ClassTable, Classes, DEBUG_PADDING, LARGEST_CLASS, slab_bytes};
pub use gate::{Latch, Rights};
pub use heap::{Heap, Supply};
pub use slab::{Rare, Slab, double_free};

use crate::{
    os::{
        self,
        pages::{Kernel, page_size},
    },
    spans::{PageMap, SpanHeap},
    sync::Lock,
};
use central::Central;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use gate::Barriers;
use heapfit_config::Config;
use registry::Registry;
use schedule::Schedule;
use stash::Budget;
use upkeep::Watch;

/// What all threads share.
pub struct Shared {
    pub map: &'static PageMap,
    pub classes: Classes,
    pub schedule: Schedule,
    pub spans: SpanHeap<Kernel>,
    central: Lock<Central>,
    /// Changes only under the central lock.
    kept_bytes: AtomicUsize,
    budget: Budget,
    /// Roughly how many medium blocks the span heap has taken back. It wraps.
    medium_frees: AtomicU32,
    registry: Lock<Registry>,
    barriers: Barriers,
    watch: Lock<Watch>,
    /// Until this is set, no one needs the registry's lock to look for orphans.
    has_orphanage: AtomicBool,
    has_backlog: AtomicBool,
    /// Whether pages of slabs have gone back since the last step.
    has_purged: AtomicBool,
}

impl Shared {
    /// `map` and `table` are zeroed, and serve no other allocator. `None` if there is no memory.
    pub fn new(config: &Config, map: &'static PageMap, table: &'static ClassTable) -> Option<Self> {
        let spans = SpanHeap::new(Kernel, page_size(), map, config);
        let classes = Classes::new(config, table, &mut spans.ledger.lock().meta)?;
        let central = Lock::new(Central::new(config, &classes, &mut spans.ledger.lock().meta)?);
        let budget = Budget::new(config.adapt && !config.debug, spans.ledger.lock().terms);
        let keeps_memory =
            config.retain > Config::default().retain || config.pools.iter().any(|pool| pool.keep_empty > 0);
        Some(Self {
            map,
            classes,
            schedule: Schedule::new(config.release_after, os::milliseconds()),
            spans,
            central,
            kept_bytes: AtomicUsize::new(0),
            budget,
            medium_frees: AtomicU32::new(0),
            registry: Lock::new(Registry::default()),
            barriers: Barriers::new(),
            watch: Lock::new(Watch::new(config.watch_cgroup && keeps_memory)),
            has_orphanage: AtomicBool::new(false),
            has_backlog: AtomicBool::new(false),
            has_purged: AtomicBool::new(false),
        })
    }

    /// How often the locks that all threads share have been taken.
    pub fn locks_taken(&self) -> usize {
        self.spans.ledger.times_taken() + self.central.times_taken() + self.registry.times_taken()
    }

    /// For the child of a `fork`. No lock is held across one, so a thread that the child lacks may have been changing
    /// anything. What it held is abandoned, which costs the child some free memory that it shares with its parent.
    pub fn recover(&self) {
        self.spans.recover();
        self.recover_stocks();
        self.budget.recover();
        self.recover_registry();
        self.schedule.recover();
        self.watch.recover(|watch| *watch = Watch::new(watch.is_on()));
    }
}
