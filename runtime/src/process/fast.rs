//! The fast paths. They take no lock and make no atomic change; every rare case leaves through a function of its own.
//!
//! A thread's latch admits nothing before its first call, after its end, in debug or statistics mode, and while its gate is
//! closed. So the tests that a call needs anyway also send all of those to the general path. Each path marks the latch
//! busy first, and whichever function ends the call leaves it.

use super::{
    CLASS_TABLE, MAP, PROCESS, contexts, general,
    sites::{self, Caller},
    system, thread,
};
use crate::{
    slabs::{BinId, Block, Heap, LARGEST_CLASS, Latch, Rare, Slab},
    spans::NO_OWNER,
};
use core::{
    ffi::c_void,
    ptr,
    sync::atomic::Ordering::{Acquire, Relaxed},
};

#[inline(always)]
fn begin() -> &'static Latch {
    let latch = thread::latch();
    latch.mark_busy();
    latch
}

/// # Safety
/// The latch has admitted this call, which only a heap's does.
#[inline(always)]
unsafe fn heap_of(latch: &'static Latch) -> &'static Heap {
    // SAFETY: a heap starts with its latch.
    unsafe { Heap::at(ptr::from_ref(latch) as usize) }
}

#[inline(always)]
fn allocate(size: usize, caller: Caller) -> *mut c_void {
    let latch = begin();
    // SAFETY: a limit admits only sizes that have a class.
    unsafe {
        if size < latch.plain_limit.load(Relaxed) {
            pop(size, caller, heap_of(latch), CLASS_TABLE.bin_unchecked(size))
        } else {
            allocate_by_context(size, caller, latch)
        }
    }
}

#[inline(never)]
extern "C" fn allocate_by_context(size: usize, caller: Caller, latch: &'static Latch) -> *mut c_void {
    if size >= latch.context_limit.load(Relaxed) {
        return allocate_by_site(size, caller, latch);
    }
    // SAFETY: as in `allocate`.
    unsafe {
        match contexts::obvious_bin(CLASS_TABLE.bin_unchecked(size), caller) {
            Some(bin) => pop(size, caller, heap_of(latch), bin),
            None => search_contexts(size, caller, heap_of(latch)),
        }
    }
}

/// # Safety
/// The heap's latch has admitted the size.
#[inline(never)]
unsafe extern "C" fn search_contexts(size: usize, caller: Caller, heap: &'static Heap) -> *mut c_void {
    // SAFETY: as in `allocate`.
    pop(size, caller, heap, contexts::bin(unsafe { CLASS_TABLE.bin_unchecked(size) }, caller))
}

#[inline(never)]
extern "C" fn allocate_by_site(size: usize, caller: Caller, latch: &'static Latch) -> *mut c_void {
    if size >= latch.sited_limit.load(Relaxed) {
        return general::malloc(size, caller);
    }
    // SAFETY: as in `allocate`.
    unsafe {
        let class = CLASS_TABLE.bin_unchecked(size);
        match sites::obvious_bin(class, caller).filter(|&bin| bin != class || PROCESS.assume_ready().contexts.is_none())
        {
            Some(bin) => pop(size, caller, heap_of(latch), bin),
            None => search_sites(size, caller, heap_of(latch)),
        }
    }
}

/// # Safety
/// The heap's latch has admitted the size.
#[inline(never)]
unsafe extern "C" fn search_sites(size: usize, caller: Caller, heap: &'static Heap) -> *mut c_void {
    // SAFETY: as in `allocate`.
    let class = unsafe { CLASS_TABLE.bin_unchecked(size) };
    match sites::known_bin(class, caller) {
        Some(bin) => pop(size, caller, heap, if bin == class { contexts::bin(class, caller) } else { bin }),
        None => general::malloc(size, caller),
    }
}

#[inline(always)]
fn pop(size: usize, caller: Caller, heap: &'static Heap, bin: BinId) -> *mut c_void {
    let Some(block) = heap.bin(bin).pop() else { return refill(size, caller, heap, bin) };
    heap.gate.latch.leave();
    block.pointer()
}

#[cold]
#[inline(never)]
fn refill(size: usize, caller: Caller, heap: &'static Heap, bin: BinId) -> *mut c_void {
    if let Some(block) = heap.bin(bin).advance().then(|| heap.bin(bin).pop()).flatten() {
        heap.gate.latch.leave();
        return block.pointer();
    }
    replenish(size, caller, heap, bin)
}

#[inline(never)]
fn replenish(size: usize, caller: Caller, heap: &'static Heap, bin: BinId) -> *mut c_void {
    // SAFETY: the thread has a heap.
    let process = unsafe { PROCESS.assume_ready() };
    if process.falls_back && process.shared.classes.spec(bin).foreign {
        heap.gate.latch.leave();
        return general::pass_on(process, || system::malloc(size));
    }
    let block = general::replenish(process, heap, bin, size, caller);
    thread::finish_call(process, heap);
    block.map_or_else(general::out_of_memory, Block::pointer)
}

pub extern "C" fn malloc(size: usize, caller: Caller) -> *mut c_void {
    allocate(size, caller)
}

pub extern "C" fn calloc(count: usize, each: usize, caller: Caller) -> *mut c_void {
    let size = count.saturating_mul(each);
    if size >= 4096 || thread::latch().tag.load(Relaxed) == 0 {
        return general::calloc(size, caller);
    }
    let block = allocate(size, caller);
    if block.is_null() {
        return block;
    }
    // SAFETY: the block holds `size` bytes.
    unsafe { libc::memset(block, 0, size) };
    // A jump into `memset` would leave the ptrace back end no return to probe.
    core::hint::black_box(block)
}

/// # Safety
/// As C's `free`.
#[inline(always)]
pub unsafe fn free(pointer: *mut c_void) {
    let Some(block) = Block::at(pointer as usize) else { return };
    // SAFETY: the caller's promise.
    unsafe {
        match MAP.get_near(block.address()) {
            Some(span) => free_in(Slab(span), block),
            None => free_elsewhere(block),
        }
    }
}

/// # Safety
/// As C's `free`. The block lies in this span, which may be no slab.
#[inline(always)]
unsafe fn free_in(slab: Slab, block: Block) {
    let latch = begin();
    // SAFETY: the caller's promise. An owner is never zero, so a match means that the latch is the open one of that heap.
    unsafe {
        if slab.owner.load(Relaxed) != latch.tag.load(Relaxed) {
            return free_for_other(block, slab, latch);
        }
        match slab.put(block) {
            None => latch.leave(),
            Some(rare) => finish_free(block, slab, heap_of(latch), rare),
        }
    }
}

/// One function for both ends, because a call that cannot return would cost `free` a stack frame.
#[cold]
#[inline(never)]
fn finish_free(block: Block, slab: Slab, heap: &'static Heap, rare: Rare) {
    heap.finish_free(block, slab, rare);
    finish(heap);
}

#[inline(never)]
fn finish(heap: &Heap) {
    // SAFETY: the thread has a heap.
    thread::finish_call(unsafe { PROCESS.assume_ready() }, heap);
}

/// # Safety
/// As for `free_in`.
#[inline(never)]
unsafe fn free_for_other(block: Block, slab: Slab, latch: &'static Latch) {
    let (owner, tag) = (slab.owner.load(Acquire), latch.tag.load(Relaxed));
    // SAFETY: the caller's promise. A slab with a block in use has a heap for its owner.
    unsafe {
        if tag == 0 || owner == NO_OWNER {
            general::free(block);
        } else if heap_of(latch).send(Heap::at(owner), slab, block) {
            finish(heap_of(latch));
        } else {
            latch.leave();
        }
    }
}

/// # Safety
/// As C's `free`.
#[inline(never)]
unsafe fn free_elsewhere(block: Block) {
    // SAFETY: the caller's promise.
    unsafe {
        match MAP.get(block.address()) {
            Some(span) => free_in(Slab(span), block),
            None if thread::latch().tag.load(Relaxed) != 0 => system::free(block.pointer()),
            None => general::free(block),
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
    let tag = thread::latch().tag.load(Relaxed);
    let own = MAP.get_near(block.address()).filter(|span| span.owner.load(Relaxed) == tag).map(Slab);
    let has_class = size.wrapping_sub(1) < LARGEST_CLASS;
    // SAFETY: the caller's promise. With a slab of its own, the thread has a heap and the process has started. A block in
    // use keeps its slab, whoever comes to own that.
    unsafe {
        let Some(slab) = own.filter(|_| has_class) else { return general::realloc(block, size, caller) };
        let held = slab.block_size.get() as usize;
        if general::can_stay(held, size) {
            return block.pointer();
        }
        let process = PROCESS.assume_ready();
        if size > held && process.sites.as_ref().is_some_and(|sites| sites.has_growth) {
            return general::realloc(block, size, caller);
        }
        let moved = allocate(size + general::room(process, held, size), caller);
        if !moved.is_null() {
            ptr::copy_nonoverlapping(block.pointer::<u8>(), moved.cast(), held.min(size));
            free_in(slab, block);
        }
        moved
    }
}
