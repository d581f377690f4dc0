//! The fast paths. They take no lock and make no atomic change; every rare case leaves through a function of its own.
//!
//! A thread's limits and fast heap are zero before its first call, after its end, and in debug or statistics mode. So
//! the tests that a call needs anyway also send all of those to the general path.

use super::{
    CLASS_TABLE, MAP, PROCESS, general,
    sites::{self, Caller},
    system, thread,
};
use crate::{
    slabs::{BinId, Block, Heap, Slab},
    spans::{NO_OWNER, SpanRef},
};
use core::{ffi::c_void, ptr, sync::atomic::Ordering::Relaxed};

#[inline(always)]
fn allocate(size: usize, caller: Caller) -> *mut c_void {
    if size < thread::plain_limit() {
        // SAFETY: a limit is above zero only with a fast heap, and admits only sizes that have a class.
        unsafe { pop(CLASS_TABLE.bin_unchecked(size), size) }
    } else {
        allocate_by_site(size, caller)
    }
}

#[inline(never)]
extern "C" fn allocate_by_site(size: usize, caller: Caller) -> *mut c_void {
    if size >= thread::sited_limit() {
        return general::malloc(size, caller);
    }
    // SAFETY: as in `allocate`.
    unsafe {
        match sites::obvious_bin(CLASS_TABLE.bin_unchecked(size), caller) {
            Some(bin) => pop(bin, size),
            None => allocate_by_search(size, caller),
        }
    }
}

/// # Safety
/// The size is below the thread's limit.
#[inline(never)]
unsafe extern "C" fn allocate_by_search(size: usize, caller: Caller) -> *mut c_void {
    // SAFETY: as in `allocate`.
    unsafe {
        match sites::known_bin(CLASS_TABLE.bin_unchecked(size), caller) {
            Some(bin) => pop(bin, size),
            None => general::malloc(size, caller),
        }
    }
}

/// # Safety
/// The thread has a fast heap.
#[inline(always)]
unsafe fn pop(bin: BinId, size: usize) -> *mut c_void {
    // SAFETY: the caller's promise.
    let heap = unsafe { Heap::at(thread::fast_heap()) };
    match heap.bin(bin).pop() {
        Some(block) => block.pointer(),
        None => refill(size, heap, bin),
    }
}

#[cold]
#[inline(never)]
fn refill(size: usize, heap: &Heap, bin: BinId) -> *mut c_void {
    // SAFETY: the thread has a heap.
    let process = unsafe { PROCESS.assume_ready() };
    if process.falls_back && process.shared.classes.spec(bin).foreign {
        return general::pass_on(process, || system::malloc(size));
    }
    heap.refill(bin, size).map_or_else(general::out_of_memory, Block::pointer)
}

pub extern "C" fn malloc(size: usize, caller: Caller) -> *mut c_void {
    allocate(size, caller)
}

pub extern "C" fn calloc(count: usize, each: usize, caller: Caller) -> *mut c_void {
    let size = count.saturating_mul(each);
    if size >= (thread::plain_limit() | thread::sited_limit()).min(4096) {
        return general::calloc(size, caller);
    }
    let block = allocate(size, caller);
    if block.is_null() {
        return block;
    }
    // SAFETY: the block holds `size` bytes.
    unsafe { libc::memset(block, 0, size) }
}

/// # Safety
/// As C's `free`.
#[inline(always)]
pub unsafe fn free(pointer: *mut c_void) {
    let Some(block) = Block::at(pointer as usize) else { return };
    let heap = thread::fast_heap();
    // SAFETY: the caller's promise. An owner is never zero, so a match means that the thread has this heap.
    unsafe {
        match MAP.get(block.address()) {
            Some(span) if span.owner.load(Relaxed) == heap => Heap::at(heap).free_own(Slab(span), block),
            span => free_elsewhere(block, span),
        }
    }
}

/// # Safety
/// As C's `free`.
#[inline(never)]
unsafe fn free_elsewhere(block: Block, span: Option<SpanRef>) {
    let heap = thread::fast_heap();
    // SAFETY: the caller's promise.
    unsafe {
        match span {
            Some(span) if heap != 0 && span.owner.load(Relaxed) != NO_OWNER => Heap::at(heap).free(Slab(span), block),
            None if heap != 0 => system::free(block.pointer()),
            _ => general::free(block),
        }
    }
}

/// # Safety
/// As C's `realloc`.
pub unsafe extern "C" fn realloc(pointer: *mut c_void, size: usize, caller: Caller) -> *mut c_void {
    match Block::at(pointer as usize) {
        None => allocate(size, caller),
        // SAFETY: the caller's promise.
        Some(block) => unsafe { resize(block, size, caller) },
    }
}

/// # Safety
/// As C's `realloc`.
#[inline(never)]
unsafe fn resize(block: Block, size: usize, caller: Caller) -> *mut c_void {
    let heap = thread::fast_heap();
    let own = MAP.get(block.address()).filter(|span| span.owner.load(Relaxed) == heap).map(Slab);
    let has_class = size.wrapping_sub(1) < crate::slabs::LARGEST_CLASS;
    // SAFETY: the caller's promise. With a slab of its own, the thread has a heap and the process has started.
    unsafe {
        let Some(slab) = own.filter(|_| has_class) else { return general::realloc(block, size, caller) };
        let held = slab.block_size.get() as usize;
        if general::can_stay(held, size) {
            return block.pointer();
        }
        if size > held && PROCESS.assume_ready().sites.as_ref().is_some_and(|sites| sites.has_growth) {
            return general::realloc(block, size, caller);
        }
        let moved = allocate(size, caller);
        if !moved.is_null() {
            ptr::copy_nonoverlapping(block.pointer::<u8>(), moved.cast(), held.min(size));
            // A slab that has a block in use stays with a live heap.
            Heap::at(heap).free_own(slab, block);
        }
        moved
    }
}
