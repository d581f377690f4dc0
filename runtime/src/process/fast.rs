//! The fast paths. They take no lock and make no atomic change; every rare case leaves through a function of its own.
//!
//! A thread's latch admits nothing before its first call, after its end, in debug or statistics mode, and while its gate is
//! closed. So the tests that a call needs anyway also send all of those to the general path. Each path marks the latch
//! busy first, and whichever function ends the call leaves it.

use super::{
    caller::Caller,
    contexts, general, local, sites,
    state::PROCESS,
    system,
    tables::{CLASS_TABLE, MAP, untagged},
    thread,
};
use crate::{
    slabs::{BinId, Block, Heap, LARGEST_CLASS, Latch, Push, Rare, Slab, double_free},
    spans::{NO_OWNER, UNIT},
};
use core::{
    ffi::c_void,
    ptr,
    sync::atomic::Ordering::{Acquire, Relaxed},
};

#[inline(always)]
fn begin() -> &'static Latch {
    let latch = local::latch();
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
pub extern "C" fn allocate_by_context(size: usize, caller: Caller, latch: &'static Latch) -> *mut c_void {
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
        return allocate_medium(size, caller, latch);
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
fn allocate_medium(size: usize, caller: Caller, latch: &'static Latch) -> *mut c_void {
    let bin = BinId::medium(size, 1).filter(|_| size > LARGEST_CLASS && latch.tag.load(Relaxed) != 0);
    // SAFETY: the latch has a tag.
    let Some(block) = bin.and_then(|bin| unsafe { heap_of(latch) }.cache(bin).pop()) else {
        return general::malloc(size, caller);
    };
    latch.leave();
    block.pointer()
}

#[inline(always)]
fn pop(size: usize, caller: Caller, heap: &'static Heap, bin: BinId) -> *mut c_void {
    let Some(block) = heap.cache(bin).pop() else { return refill(size, caller, heap, bin) };
    heap.gate.latch.leave();
    block.pointer()
}

/// # Safety
/// The heap's latch has admitted the size.
#[cfg(target_arch = "x86_64")]
pub unsafe extern "C" fn refill_class(size: usize, caller: Caller, heap: &'static Heap) -> *mut c_void {
    // SAFETY: as in `allocate`.
    refill(size, caller, heap, unsafe { CLASS_TABLE.bin_unchecked(size) })
}

#[cold]
#[inline(never)]
fn refill(size: usize, caller: Caller, heap: &'static Heap, bin: BinId) -> *mut c_void {
    if let Some(block) = heap.pop(bin) {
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

/// `alignment` is a power of two.
#[inline]
pub fn allocate_aligned(alignment: usize, size: usize, caller: Caller) -> *mut c_void {
    let latch = begin();
    if latch.tag.load(Relaxed) != 0 {
        // SAFETY: the latch has a tag, so the thread has a heap.
        let (process, heap) = unsafe { (PROCESS.assume_ready(), heap_of(latch)) };
        let class = process
            .shared
            .classes
            .for_aligned(size, alignment)
            .filter(|_| process.sites.is_none() && process.contexts.is_none());
        let medium = || BinId::medium(size, alignment).filter(|_| size > LARGEST_CLASS || alignment > UNIT);
        if let Some(block) = class.or_else(medium).and_then(|bin| heap.cache(bin).pop()) {
            latch.leave();
            return block.pointer();
        }
    }
    general::allocate_aligned(alignment, size, caller)
}

pub extern "C" fn calloc(count: usize, each: usize, caller: Caller) -> *mut c_void {
    let size = count.saturating_mul(each);
    if size >= 4096 || local::latch().tag.load(Relaxed) == 0 {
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
    let latch = begin();
    // SAFETY: the caller's promise. A latch has no more units than the window, and no span lies at address zero.
    unsafe {
        match MAP.get_in_window(pointer as usize, latch.units.load(Relaxed)) {
            Some(span) => free_in(Block::at(pointer as usize).unwrap_unchecked(), heap_of(latch), Slab(span)),
            None => free_elsewhere(pointer, latch),
        }
    }
}

/// # Safety
/// As C's `free`. The block lies in this span, which may be no slab, and the heap's latch has admitted the call.
#[inline(always)]
unsafe fn free_in(block: Block, heap: &'static Heap, slab: Slab) {
    let is_own = slab.owner.load(Relaxed) == heap.address();
    // SAFETY: the caller's promise.
    unsafe {
        match heap.cache_for(slab).push(block, is_own) {
            Push::Done if heap.count_free() => finish(heap),
            Push::Done => heap.gate.latch.leave(),
            Push::WasFree => free_again(block),
            Push::Full => free_past_cache(block, heap, slab),
        }
    }
}

/// # Safety
/// As for `free_in`.
#[inline(never)]
pub unsafe extern "C" fn free_past_cache(block: Block, heap: &'static Heap, slab: Slab) {
    // SAFETY: the caller's promise.
    unsafe {
        if slab.owner.load(Relaxed) != heap.address() {
            return free_for_other(block, heap, slab);
        }
        match slab.put(block) {
            None => heap.gate.latch.leave(),
            Some(rare) => finish_free(block, heap, slab, rare),
        }
    }
}

#[cold]
pub extern "C" fn free_again(block: Block) -> ! {
    double_free(block)
}

/// One function for both ends, because a call that cannot return would cost `free` a stack frame.
#[cold]
#[inline(never)]
extern "C" fn finish_free(block: Block, heap: &'static Heap, slab: Slab, rare: Rare) {
    heap.finish_free(block, slab, rare);
    finish(heap);
}

#[inline(never)]
pub extern "C" fn finish(heap: &Heap) {
    // SAFETY: the thread has a heap.
    thread::finish_call(unsafe { PROCESS.assume_ready() }, heap);
}

/// # Safety
/// As for `free_in`.
#[inline(never)]
unsafe extern "C" fn free_for_other(block: Block, heap: &'static Heap, slab: Slab) {
    let owner = slab.owner.load(Acquire);
    // SAFETY: the caller's promise. A slab with a block in use has a heap for its owner.
    unsafe {
        if owner == NO_OWNER {
            general::free(block);
        } else if heap.send(Heap::at(owner), slab, block) {
            finish(heap);
        } else {
            heap.gate.latch.leave();
        }
    }
}

/// # Safety
/// As C's `free`. The latch is marked busy.
#[inline(never)]
pub unsafe extern "C" fn free_elsewhere(pointer: *mut c_void, latch: &'static Latch) {
    let Some(block) = Block::at(untagged(pointer) as usize) else { return latch.leave() };
    // SAFETY: the caller's promise. A latch with a tag has admitted the call.
    unsafe {
        match MAP.get(block.address()) {
            _ if latch.tag.load(Relaxed) == 0 => general::free(block),
            Some(span) if latch.units.load(Relaxed) == MAP.window.units() => free_in(block, heap_of(latch), Slab(span)),
            Some(_) => widen_and_free(block, heap_of(latch)),
            None => {
                latch.leave();
                system::free(pointer);
            }
        }
    }
}

/// # Safety
/// As C's `free`.
#[cold]
#[inline(never)]
unsafe extern "C" fn widen_and_free(block: Block, heap: &Heap) {
    heap.gate.widen(MAP.window.units());
    // SAFETY: the caller's promise.
    unsafe { general::free(block) }
}

/// # Safety
/// As C's `realloc`.
pub unsafe extern "C" fn realloc(pointer: *mut c_void, size: usize, caller: Caller) -> *mut c_void {
    match Block::at(untagged(pointer) as usize) {
        None => allocate(size, caller),
        // SAFETY: the caller's promise.
        Some(block) => unsafe { resize(block, size, caller) },
    }
}

/// # Safety
/// As C's `realloc`.
#[inline(never)]
unsafe fn resize(block: Block, size: usize, caller: Caller) -> *mut c_void {
    // SAFETY: a latch has no more units than the window.
    let span = unsafe { MAP.get_in_window(block.address(), local::latch().units.load(Relaxed)) };
    let slab = span.filter(|span| span.owner.load(Relaxed) != NO_OWNER).map(Slab);
    let has_class = size.wrapping_sub(1) < LARGEST_CLASS;
    // SAFETY: the caller's promise. With a slab, the process has started. A block in use keeps its slab, whoever comes
    // to own that.
    unsafe {
        let Some(slab) = slab.filter(|_| has_class) else { return general::realloc(block, size, caller) };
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
            free(block.pointer());
        }
        moved
    }
}
