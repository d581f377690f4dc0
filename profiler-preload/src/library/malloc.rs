//! The C allocation functions. Blocks are plain addresses here, since the recorder never looks into them.

use super::{
    arch::{Caller, PAGE},
    recorder::{Call, Recorder},
};
use crate::ring::Kind;
use core::ffi::c_int;
use heapfit_interpose::Symbol;

pub static MALLOC: Symbol = Symbol::next(c"malloc");
static CALLOC: Symbol = Symbol::next(c"calloc");
static REALLOC: Symbol = Symbol::next(c"realloc");
static REALLOCARRAY: Symbol = Symbol::next(c"reallocarray");
static FREE: Symbol = Symbol::next(c"free");
static POSIX_MEMALIGN: Symbol = Symbol::next(c"posix_memalign");
static ALIGNED_ALLOC: Symbol = Symbol::next(c"aligned_alloc");
static MEMALIGN: Symbol = Symbol::next(c"memalign");
static VALLOC: Symbol = Symbol::next(c"valloc");
static PVALLOC: Symbol = Symbol::next(c"pvalloc");

export_with_caller! {
    malloc => on_malloc;
    calloc => on_calloc;
    realloc => on_realloc;
    reallocarray => on_reallocarray;
    posix_memalign => on_posix_memalign;
    aligned_alloc => on_aligned_alloc;
    memalign => on_memalign;
    valloc => on_valloc;
    pvalloc => on_pvalloc;
}

/// Calls the next definition, which takes up to three words and returns at most one.
///
/// # Safety
/// The arguments are valid for that function.
#[inline(always)]
unsafe fn forward(symbol: &Symbol, [a, b, c]: [usize; 3]) -> Option<usize> {
    // SAFETY: words travel in registers, so a function does not notice those that it does not take.
    unsafe { symbol.function::<unsafe extern "C" fn(usize, usize, usize) -> usize>().map(|next| next(a, b, c)) }
}

#[inline(always)]
fn allocate(caller: Caller, size: usize, alignment: usize, next: impl FnOnce() -> usize) -> usize {
    let recorder = Recorder::enter();
    let block = next();
    if let Some(recorder) = recorder {
        // SAFETY: this is still within the caller's call.
        recorder.obtained(Kind::ALLOCATED, Call { site: unsafe { caller.site() }, caller, size, alignment }, block);
    }
    block
}

#[inline(always)]
fn resize(caller: Caller, old: usize, size: usize, next: impl FnOnce() -> usize) -> usize {
    if old == 0 {
        return allocate(caller, size, 0, next);
    }
    let Some(recorder) = Recorder::enter() else { return next() };
    recorder.giving_up(if size == 0 { Kind::FREED } else { Kind::RESIZING }, old);
    let block = next();
    // For a size of zero, some allocators give a new block where glibc gives null.
    if size != 0 || block != 0 {
        let kind = if size == 0 { Kind::ALLOCATED } else { Kind::RESIZED };
        // SAFETY: this is still within the caller's call.
        recorder.obtained(kind, Call { site: unsafe { caller.site() }, caller, size, alignment: 0 }, block);
    }
    block
}

pub extern "C" fn on_malloc(caller: Caller, size: usize) -> usize {
    // SAFETY: any size is valid.
    allocate(caller, size, 0, || unsafe { forward(&MALLOC, [size, 0, 0]) }.unwrap_or(0))
}

extern "C" fn on_calloc(caller: Caller, count: usize, each: usize) -> usize {
    let size = count.saturating_mul(each);
    // SAFETY: any sizes are valid.
    allocate(caller, size, 0, || unsafe { forward(&CALLOC, [count, each, 0]) }.unwrap_or(0))
}

unsafe extern "C" fn on_realloc(caller: Caller, old: usize, size: usize) -> usize {
    // SAFETY: these are the program's own arguments.
    resize(caller, old, size, || unsafe { forward(&REALLOC, [old, size, 0]) }.unwrap_or(0))
}

unsafe extern "C" fn on_reallocarray(caller: Caller, old: usize, count: usize, each: usize) -> usize {
    // SAFETY: these are the program's own arguments.
    let next = || unsafe { forward(&REALLOCARRAY, [old, count, each]) }.unwrap_or(0);
    resize(caller, old, count.saturating_mul(each), next)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn free(block: usize) {
    // SAFETY: this is the program's own argument.
    unsafe { on_free(block) }
}

/// # Safety
/// As for `free`.
#[inline(always)]
pub unsafe fn on_free(block: usize) {
    if block == 0 {
        return;
    }
    let recorder = Recorder::enter();
    if let Some(recorder) = &recorder {
        recorder.giving_up(Kind::FREED, block);
    }
    // SAFETY: the caller vouches for the block.
    unsafe { forward(&FREE, [block, 0, 0]) };
}

unsafe extern "C" fn on_posix_memalign(caller: Caller, out: *mut usize, alignment: usize, size: usize) -> c_int {
    let mut error = libc::ENOMEM;
    // SAFETY: these are the program's own arguments, and the function has filled `out` in when it returns zero.
    allocate(caller, size, alignment, || unsafe {
        error = forward(&POSIX_MEMALIGN, [out as usize, alignment, size]).map_or(error, |result| result as c_int);
        if error == 0 { *out } else { 0 }
    });
    error
}

pub extern "C" fn on_aligned_alloc(caller: Caller, alignment: usize, size: usize) -> usize {
    // SAFETY: any numbers are valid.
    allocate(caller, size, alignment, || unsafe { forward(&ALIGNED_ALLOC, [alignment, size, 0]) }.unwrap_or(0))
}

extern "C" fn on_memalign(caller: Caller, alignment: usize, size: usize) -> usize {
    // SAFETY: any numbers are valid.
    allocate(caller, size, alignment, || unsafe { forward(&MEMALIGN, [alignment, size, 0]) }.unwrap_or(0))
}

extern "C" fn on_valloc(caller: Caller, size: usize) -> usize {
    // SAFETY: any size is valid.
    allocate(caller, size, PAGE, || unsafe { forward(&VALLOC, [size, 0, 0]) }.unwrap_or(0))
}

extern "C" fn on_pvalloc(caller: Caller, size: usize) -> usize {
    // SAFETY: any size is valid.
    allocate(caller, size, PAGE, || unsafe { forward(&PVALLOC, [size, 0, 0]) }.unwrap_or(0))
}
