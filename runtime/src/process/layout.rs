//! What `libheapfit.so`'s entries in assembly need: the offsets of fields, and the functions that they go on in.

pub use super::{
    fast::{allocate_by_context, finish, free_again, free_elsewhere, free_past_cache, refill_class},
    tables::{CLASS_TABLE, MAP},
};
use crate::{
    slabs::{Cache, Heap, Latch},
    spans::{PageMap, Span, UNIT},
};
use core::mem::offset_of;

// In a heap, which starts with its latch.
pub const BUSY: usize = offset_of!(Latch, is_busy);
pub const PLAIN_LIMIT: usize = offset_of!(Latch, plain_limit);
pub const UNITS: usize = offset_of!(Latch, units);
pub const COUNTDOWN: usize = offset_of!(Heap, countdown);
pub const CACHES: usize = size_of::<Heap>();
pub const FIRST_BIN: usize = CACHES + size_of::<Cache>();

// In a cache.
pub const CACHE_BITS: u32 = size_of::<Cache>().ilog2();
pub const TOP: usize = offset_of!(Cache, top);
pub const FLOOR: usize = offset_of!(Cache, floor);
pub const LIMIT: usize = offset_of!(Cache, limit);
pub const REMOTE_LIMIT: usize = offset_of!(Cache, remote_limit);

// In the page map.
pub const UNIT_BITS: u32 = UNIT.ilog2();
pub const FIRST_UNIT: usize = offset_of!(PageMap, window.first_unit);
pub const ENTRIES: usize = offset_of!(PageMap, window.entries);

// In a span.
pub const BIN: usize = offset_of!(Span, bin);
pub const OWNER: usize = offset_of!(Span, owner);

const _: () = assert!(size_of::<Cache>() == 1 << CACHE_BITS);
