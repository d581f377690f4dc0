//! The descriptor of a span. Descriptors lie apart from the memory that they describe, and are never unmapped.

use crate::{
    os::pages::Extent,
    sync::{AtomicU8, AtomicUsize, Cell},
};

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
    pub tally: Cell<u32>,
    pub bin: Cell<u16>,
    pub phase: AtomicU8,

    pub extent: Cell<Extent>,
    pub kind: Cell<Kind>,
    pub zone: Cell<Zone>,
    /// A slab's neighbours in a list, or a free span's children in a tree.
    pub before: Cell<Option<SpanRef>>,
    pub after: Cell<Option<SpanRef>>,
    /// The bytes of the largest span in this subtree.
    pub largest: Cell<usize>,
}

// SAFETY: every cell has one writer at a time. The span heap's lock guards `extent`, `kind`, `zone` and all fields of a
// free span. A slab's other fields belong to the heap that `owner` names, and change hands only under a lock or through
// `phase`. Other threads read only what stays fixed while they hold one of the span's blocks.
unsafe impl Sync for Span {}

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
            tally: Cell::new(0),
            bin: Cell::new(0),
            phase: AtomicU8::new(0),
            extent: Cell::new(Extent { start: 0, bytes: 0 }),
            kind: Cell::new(Kind::Spare),
            zone: Cell::new(Zone::Main),
            before: Cell::new(None),
            after: Cell::new(None),
            largest: Cell::new(0),
        }
    }

    pub fn start(&self) -> usize {
        self.extent.get().start
    }

    pub fn bytes(&self) -> usize {
        self.extent.get().bytes
    }
}
