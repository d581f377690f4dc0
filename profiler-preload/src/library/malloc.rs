//! The C allocation functions. Blocks are plain addresses here, since the recorder never looks into them.

use super::{
    arch::{Caller, PAGE},
    followed::{FILTER, NEW_PAYS},
    next::*,
    recorder::Recorder,
    thread::Call,
};
use crate::ring::Kind;
use core::ffi::c_int;

macro_rules! export_gated {
    ($($name:ident: $kind:ident $next:ident => $body:ident;)*) => {$(
        const _: () = {
            define_with_caller!(slow => $body);
            export_gate!($name => slow, $kind, $next, 0);
        };
    )*};
}

export_gated! {
    malloc: first MALLOC => on_malloc;
    calloc: product CALLOC => on_calloc;
    realloc: resize REALLOC => on_realloc;
    posix_memalign: third POSIX_MEMALIGN => on_posix_memalign;
    aligned_alloc: second ALIGNED_ALLOC => on_aligned_alloc;
    memalign: second MEMALIGN => on_memalign;
}
export_gate!(free => on_free, block, FREE, 0);
// C23's sized variants may ignore their other arguments.
export_gate!(free_sized => on_free, block, FREE, 0);
export_gate!(free_aligned_sized => on_free, block, FREE, 0);

// These are rare, or call the others in turn, and a gate would count their bytes twice.
define_with_caller!(#[unsafe(no_mangle)] reallocarray => on_reallocarray);
define_with_caller!(#[unsafe(no_mangle)] valloc => on_valloc);
define_with_caller!(#[unsafe(no_mangle)] pvalloc => on_pvalloc);

#[inline(always)]
fn allocate(caller: Caller, size: usize, alignment: usize, next: impl FnOnce() -> usize) -> usize {
    let recorder = Recorder::enter();
    let block = next();
    if let Some(mut recorder) = recorder {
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
    let Some(mut recorder) = Recorder::enter() else { return next() };
    let was_followed = recorder.giving_up(if size == 0 { Kind::FREED } else { Kind::RESIZING }, old);
    let block = next();
    // SAFETY: this is still within the caller's call.
    let call = Call { site: unsafe { caller.site() }, caller, size, alignment: 0 };
    if size != 0 {
        recorder.resized(call, was_followed.then_some(old), block);
    } else if block != 0 {
        // For a size of zero, some allocators give a new block where glibc gives null.
        recorder.obtained(Kind::ALLOCATED, call, block);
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

/// # Safety
/// As for `free`.
pub unsafe extern "C" fn on_free(block: usize) {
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
