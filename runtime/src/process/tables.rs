//! The tables that lead from a size to its class and from an address to its span.

use crate::{
    os::arch::TAG_BITS,
    slabs::{Block, ClassTable, Slab},
    spans::{Kind, NO_OWNER, PageMap, SpanRef},
};
use core::{ffi::c_void, mem, sync::atomic::Ordering::Relaxed};

// The fast paths read these two at fixed addresses, also before start-up.
// SAFETY: a zeroed map is an empty one.
pub static MAP: PageMap = unsafe { mem::zeroed() };
// SAFETY: the table holds only numbers.
pub static CLASS_TABLE: ClassTable = unsafe { mem::zeroed() };

/// The pointer without the tag that the program may have put into bits which the processor ignores. Another allocator's
/// pointer keeps its tag, which that allocator may check.
#[inline(always)]
pub(super) fn untagged(pointer: *mut c_void) -> *mut c_void {
    let bare = pointer.map_addr(|address| address & !TAG_BITS);
    if bare != pointer && MAP.get(bare as usize).is_some() { bare } else { pointer }
}

/// What a pointer from the program turns out to be.
#[derive(Clone, Copy)]
pub(super) enum Found {
    Small(Slab),
    Large(SpanRef),
    Foreign,
    /// In the heap, but no block that is in use.
    Invalid,
}

impl Found {
    pub fn at(block: Block) -> Self {
        let Some(span) = MAP.get(block.address()) else { return Self::Foreign };
        if span.owner.load(Relaxed) != NO_OWNER {
            Self::Small(Slab(span))
        } else if matches!(span.kind.get(), Kind::Large | Kind::Mapped) && span.start() == block.address() {
            Self::Large(span)
        } else {
            Self::Invalid
        }
    }

    /// The block's bytes, with debug mode's padding.
    pub fn bytes(self) -> usize {
        match self {
            Self::Small(slab) => slab.block_size.get() as usize,
            Self::Large(span) => span.bytes(),
            Self::Foreign | Self::Invalid => 0,
        }
    }
}
