//! Giving a block back to where it came from.

use super::{local, state::Process, system, tables::Found, thread};
use crate::{
    os::fatal,
    slabs::{Block, Heap},
};

/// # Safety
/// The caller gives up the block, which is what `found` says.
pub(super) unsafe fn release(process: &'static Process, block: Block, found: Found) {
    // SAFETY: the caller's promise.
    let free = |heap: Option<&Heap>| unsafe {
        match (found, heap) {
            (Found::Small(slab), Some(heap)) => heap.free_into_cache(slab, block),
            (Found::Small(slab), None) => process.shared.free_without_heap(slab, block),
            (Found::Large(span), _) => process.shared.free_large(span),
            (Found::Foreign, _) => system::free(block.pointer()),
            (Found::Invalid, _) => invalid(block),
        }
    };
    let needs_heap = matches!(found, Found::Small(_) | Found::Large(_)) && !local::is_ending();
    if !needs_heap || thread::with_heap(process, |heap| free(Some(heap))).is_none() {
        free(None);
        process.shared.spans.settle();
    }
}

pub(super) fn invalid(block: Block) -> ! {
    fatal(format_args!(
        "double free or invalid pointer {:#x}; `debug: true` in the config shows where",
        block.address()
    ))
}
