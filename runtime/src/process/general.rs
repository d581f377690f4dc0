//! The general paths, which serve any request on any thread in any mode.

use super::{
    caller::Caller,
    contexts, debug, local,
    release::{invalid, release},
    role, startup,
    state::{PROCESS, Process},
    system,
    tables::{Found, MAP, untagged},
    thread,
};
use crate::{
    os::{
        Errno,
        pages::{Kernel, Pages},
    },
    slabs::{BinId, Block, DEBUG_PADDING, Heap, LARGEST_CLASS, Supply},
    spans::{Kind, SpanRef},
};
use core::{ffi::c_void, ptr};

/// Writing zeros over this much would make pages resident that the program may never touch.
const TOO_MUCH_TO_CLEAR: usize = 32 << 20;
const CHEAP_TO_CLEAR: usize = 128 << 10;

#[derive(Clone, Copy)]
struct Request {
    size: usize,
    /// A power of two, where the program asked for one.
    alignment: Option<usize>,
    zeroed: bool,
    /// Whether it replaces a block that `realloc` has outgrown.
    growing: bool,
    caller: Caller,
}

impl Request {
    fn plain(size: usize, caller: Caller) -> Self {
        Self { size, alignment: None, zeroed: false, growing: false, caller }
    }

    fn ask_next_allocator(self) -> *mut c_void {
        match self.alignment {
            Some(alignment) => system::memalign(alignment, self.size),
            None if self.zeroed => system::calloc(self.size),
            None => system::malloc(self.size),
        }
    }
}

#[cold]
pub(super) fn out_of_memory() -> *mut c_void {
    Errno(libc::ENOMEM).set();
    ptr::null_mut()
}

#[inline(never)]
pub(super) extern "C" fn malloc(size: usize, caller: Caller) -> *mut c_void {
    role::note_call(&role::FIRST_MALLOC);
    allocate(Request::plain(size, caller))
}

#[inline(never)]
pub(super) fn calloc(size: usize, caller: Caller) -> *mut c_void {
    allocate(Request { zeroed: true, ..Request::plain(size, caller) })
}

/// `alignment` is a power of two.
#[inline(never)]
pub(super) fn allocate_aligned(alignment: usize, size: usize, caller: Caller) -> *mut c_void {
    allocate(Request { alignment: Some(alignment), ..Request::plain(size, caller) })
}

fn allocate(request: Request) -> *mut c_void {
    local::leave_fast_path();
    let Some(process) = startup::process().filter(|_| role::serves()) else { return request.ask_next_allocator() };
    let bin = choose_bin(process, request);
    if process.falls_back && bin.is_none_or(|bin| process.shared.classes.spec(bin).foreign) {
        if let Some(stats) = &process.stats {
            stats.passed_on();
        }
        return pass_on(process, || request.ask_next_allocator());
    }
    let served = match bin {
        Some(bin) => allocate_small(process, bin, request),
        None => allocate_medium(process, request).or_else(|| allocate_large(process, request)),
    };
    let Some(Served { block, dirty, at_once }) = served else { return out_of_memory() };
    if request.zeroed {
        // SAFETY: the block is new, and holds the requested size.
        unsafe { block.pointer::<u8>().write_bytes(0, dirty.min(request.size)) };
    }
    if let Some(stats) = &process.stats {
        stats.allocated(bin, request.size, Found::at(block).bytes(), at_once);
    }
    if process.quarantine.is_some() {
        // SAFETY: in debug mode every block has its padding.
        unsafe { debug::arm(block, request.size) };
    }
    block.pointer()
}

/// Asks the next allocator, and once more after giving up the address space that the pools do not use.
#[inline]
pub(super) fn pass_on(process: &'static Process, ask: impl Fn() -> *mut c_void) -> *mut c_void {
    let block = ask();
    if !block.is_null() {
        return block;
    }
    thread::with_heap(process, Heap::release_unused);
    process.shared.give_up_addresses();
    ask()
}

fn choose_bin(process: &Process, request: Request) -> Option<BinId> {
    let classes = &process.shared.classes;
    let class = classes.for_size(request.size)?;
    let bin = process.sites.as_ref().map_or(class, |sites| sites.bin(class, request.caller));
    let bin = if bin == class && process.contexts.is_some() { contexts::bin(class, request.caller) } else { bin };
    match request.alignment {
        Some(alignment) if classes.spec(bin).alignment < alignment => classes.for_aligned(request.size, alignment),
        _ => Some(bin),
    }
}

struct Served {
    block: Block,
    /// Its bytes after these read as zero.
    dirty: usize,
    /// Whether the fast path would have had it.
    at_once: bool,
}

fn allocate_small(process: &'static Process, bin: BinId, request: Request) -> Option<Served> {
    thread::with_heap(process, |heap| {
        let ready = heap.cache(bin).pop();
        let block =
            ready.or_else(|| heap.pop(bin)).or_else(|| replenish(process, heap, bin, request.size, request.caller))?;
        Some(Served { block, dirty: request.size, at_once: ready.is_some() })
    })?
}

/// A block from a bin that has run out.
#[inline]
pub(super) fn replenish(process: &Process, heap: &Heap, bin: BinId, size: usize, caller: Caller) -> Option<Block> {
    if heap.replenish(bin, size)? == Supply::Added
        && let Some(contexts) = &process.contexts
    {
        contexts.note_demand(&process.shared.classes, bin, caller);
    }
    heap.pop(bin)
}

/// `None` if the request is one for the span heap.
fn allocate_medium(process: &'static Process, request: Request) -> Option<Served> {
    // Only the span heap can grow a block in place, or knows which of its pages are zero.
    let suits = !request.growing && (!request.zeroed || request.size <= CHEAP_TO_CLEAR);
    let bin = BinId::medium(request.size, request.alignment.unwrap_or(1)).filter(|_| suits)?;
    thread::with_heap(process, |heap| heap.is_busy_with(bin))?.then(|| allocate_small(process, bin, request))?
}

fn allocate_large(process: &'static Process, request: Request) -> Option<Served> {
    let (shared, debugging) = (&process.shared, process.quarantine.is_some());
    let size = request.size.checked_add(if debugging { DEBUG_PADDING } else { 0 })?;
    let attempt = || shared.allocate_large(size, request.alignment.unwrap_or(1), request.growing);
    let fresh = thread::with_heap(process, |heap| {
        heap.collect_post();
        heap.prepare_to_take(size);
        attempt().or_else(|| {
            heap.release_unused();
            attempt()
        })
    })??;
    let extent = fresh.span.extent.get();
    if debugging && fresh.span.kind.get() == Kind::Large {
        // So that a pointer into the block is known for what it is.
        MAP.fill(extent, Some(fresh.span));
    }
    let dirty = extent.split(fresh.dirty.min(extent.bytes)).0;
    if size <= process.prefault_large && size > dirty.bytes {
        shared.spans.prefault_large(fresh.span, extent.split(size).0.split(dirty.bytes).1);
    }
    let may_purge = || !shared.spans.ledger.lock().terms.shuns_faults(dirty.bytes);
    // SAFETY: the block is new.
    let purged = request.zeroed && dirty.bytes >= TOO_MUCH_TO_CLEAR && may_purge() && unsafe { Kernel.purge(dirty) };
    Some(Served { block: Block::at(dirty.start)?, dirty: if purged { 0 } else { dirty.bytes }, at_once: false })
}

/// # Safety
/// As C's `free`.
#[inline(never)]
pub(super) unsafe fn free(block: Block) {
    // SAFETY: the caller's promise.
    unsafe {
        local::leave_fast_path();
        role::note_call(&role::FIRST_FREE);
        let Some(process) = PROCESS.get().filter(|_| role::serves()) else { return system::free(block.pointer()) };
        let found = Found::at(block);
        if let Some(stats) = &process.stats {
            stats.freed(found.bytes());
        }
        match &process.quarantine {
            Some(quarantine) => debug::free(process, quarantine, block),
            None => release(process, block, found),
        }
    }
}

/// What `grow_by` adds to a block that has to move, within the largest class.
#[inline(always)]
pub(super) fn room(process: &Process, held: usize, size: usize) -> usize {
    let is_creeping = size > held && size - held < held / 4;
    if is_creeping {
        (size.min(LARGEST_CLASS) * process.grow_by / 100).min(LARGEST_CLASS.saturating_sub(size))
    } else {
        0
    }
}

/// Whether a small block that holds `held` bytes serves for `size` as well.
#[inline(always)]
pub(super) fn can_stay(held: usize, size: usize) -> bool {
    size <= held && size + 8 >= held / 2
}

/// # Safety
/// As C's `realloc`.
#[inline(never)]
pub(super) unsafe fn realloc(block: Block, size: usize, caller: Caller) -> *mut c_void {
    // SAFETY: the caller's promise. The copy stays within both blocks.
    unsafe {
        let Some(process) = PROCESS.get().filter(|_| role::serves()) else {
            return system::realloc(block.pointer(), size);
        };
        if size == 0 {
            free(block);
            return ptr::null_mut();
        }
        let found = Found::at(block);
        let held = match found {
            Found::Foreign => return pass_on(process, || system::realloc(block.pointer(), size)),
            _ if process.quarantine.is_some() => {
                let held = debug::checked_size(process, block);
                // Small blocks always move, which exposes stale pointers. For large ones that would take too long.
                if matches!(found, Found::Large(span) if span.suits(size.saturating_add(DEBUG_PADDING))) {
                    debug::arm(block, size);
                    return block.pointer();
                }
                held
            }
            Found::Small(_) if can_stay(found.bytes(), size) => return block.pointer(),
            Found::Large(span) if span.suits(size) => return block.pointer(),
            Found::Large(span) if size > LARGEST_CLASS && resize_large(process, span, size) => {
                return span.start() as *mut _;
            }
            Found::Invalid => invalid(block),
            _ => found.bytes(),
        };
        let request = Request { growing: size > held, ..Request::plain(size, caller) };
        let by_site =
            || process.sites.as_ref().filter(|sites| sites.has_growth).map_or(0, |sites| sites.growth_percent(caller));
        let wants_room = request.growing && process.quarantine.is_none();
        let room =
            if wants_room { (size.min(LARGEST_CLASS) * by_site() / 100).max(room(process, held, size)) } else { 0 };
        let moved = allocate(Request { size: size.saturating_add(room), ..request });
        if moved.is_null() {
            return if size <= held && process.quarantine.is_none() { block.pointer() } else { moved };
        }
        ptr::copy_nonoverlapping(block.pointer::<u8>(), moved.cast(), held.min(size));
        free(block);
        moved
    }
}

/// # Safety
/// As for `SpanHeap::resize_large`.
unsafe fn resize_large(process: &Process, span: SpanRef, size: usize) -> bool {
    let before = span.bytes();
    // SAFETY: the caller's promise.
    let resized = unsafe { process.shared.spans.resize_large(span, size) }.is_some();
    if let Some(stats) = process.stats.as_ref().filter(|_| resized) {
        stats.freed(before);
        stats.allocated(None, size, span.bytes(), false);
    }
    resized
}

/// # Safety
/// As C's `malloc_usable_size`.
pub unsafe fn usable_size(pointer: *mut c_void) -> usize {
    let Some(block) = Block::at(untagged(pointer) as usize) else { return 0 };
    // SAFETY: the caller's promise.
    unsafe {
        match (Found::at(block), PROCESS.get()) {
            (Found::Foreign, _) => system::usable_size(pointer),
            (_, Some(process)) if process.quarantine.is_some() => debug::checked_size(process, block),
            (found, _) => found.bytes(),
        }
    }
}
