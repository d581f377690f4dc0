//! The descriptor of a span. Descriptors lie apart from the memory that they describe, and are never unmapped.

use crate::{
    os::pages::Extent,
    sync::{AtomicUsize, Cell},
};
use core::sync::atomic::{AtomicU16, AtomicU64};

pub type SpanRef = &'static Span;

/// The `owner` of every span that no thread heap owns. It is not zero, which is the heap of a thread that has none.
pub const NO_OWNER: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The descriptor describes nothing. Stale entries of the page map may still lead to it.
    Spare,
    /// Free, and perhaps resident.
    Dirty,
    /// Free, and reads as zero.
    Clean,
    Slab,
    Large,
    /// A block with a mapping of its own.
    Mapped,
}

/// Address space is split so that huge pages can back slabs without backing large blocks, which programs often touch
/// only in part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    Main,
    Large,
}

/// The first cache line holds all that `free` needs. `slabs::slab` says what the slab's fields mean.
#[repr(C, align(64))]
pub struct Span {
    /// Stored with release, so that a thread which posts to a new owner sees that heap whole.
    pub owner: AtomicUsize,
    pub head: core::cell::Cell<usize>,
    pub bitmap: Cell<usize>,
    pub first: Cell<usize>,
    pub reciprocal: Cell<u32>,
    pub countdown: Cell<u32>,
    pub block_size: Cell<u32>,
    pub capacity: Cell<u32>,
    pub carved: Cell<u32>,
    pub wake: Cell<u32>,
    pub examined: Cell<u32>,
    /// Zero in any span but a slab. A slab can pass to a bin of the same size while other threads read this.
    pub bin: AtomicU16,
    pub phase: Cell<u8>,

    pub extent: Cell<Extent>,
    pub kind: Cell<Kind>,
    pub zone: Cell<Zone>,
    /// The `Meta::generation` in which the span was described.
    pub generation: Cell<u16>,
    /// When the slab was last used or put away, in wrapping milliseconds.
    pub stamp: Cell<u32>,
    /// A slab's neighbours in a list, or a free span's children in a tree.
    pub before: Cell<Option<SpanRef>>,
    pub after: Cell<Option<SpanRef>>,
    /// The bytes of the largest span in this subtree.
    pub largest: Cell<usize>,
    /// Atomic only so that the span heap can tell whether it is zero.
    pub purged: AtomicU64,
    pub withheld: Cell<u32>,
    pub beyond: Cell<u32>,
}

// SAFETY: every cell has one writer at a time. The span heap's lock guards `extent`, `kind`, `zone` and all fields of a
// free span. A slab's other fields belong to the heap that `owner` names, and change hands only under a lock.
// Other threads read only what stays fixed while they hold one of the span's blocks.
unsafe impl Sync for Span {}

#[cfg(not(loom))]
const _: () = assert!(size_of::<Span>() == 128);

impl Span {
    pub fn spare() -> Self {
        Self {
            owner: AtomicUsize::new(NO_OWNER),
            head: core::cell::Cell::new(0),
            bitmap: Cell::new(0),
            first: Cell::new(0),
            reciprocal: Cell::new(0),
            countdown: Cell::new(0),
            block_size: Cell::new(0),
            capacity: Cell::new(0),
            carved: Cell::new(0),
            wake: Cell::new(0),
            examined: Cell::new(0),
            bin: AtomicU16::new(0),
            phase: Cell::new(0),
            extent: Cell::new(Extent { start: 0, bytes: 0 }),
            kind: Cell::new(Kind::Spare),
            zone: Cell::new(Zone::Main),
            before: Cell::new(None),
            after: Cell::new(None),
            largest: Cell::new(0),
            generation: Cell::new(0),
            stamp: Cell::new(0),
            purged: AtomicU64::new(0),
            withheld: Cell::new(0),
            beyond: Cell::new(0),
        }
    }

    pub fn start(&self) -> usize {
        self.extent.get().start
    }

    pub fn bytes(&self) -> usize {
        self.extent.get().bytes
    }
}
