//! The allocator that the program would use without this library. It gets the pointers that are not ours, every call
//! while the runtime stands aside and, with `fallback: system`, the requests that no pool takes.

use crate::os::fatal;
use core::ffi::c_void;
use heapfit_interpose::Symbol;

pub static MALLOC: Symbol = Symbol::next(c"malloc");
static CALLOC: Symbol = Symbol::next(c"calloc");
static MEMALIGN: Symbol = Symbol::next(c"memalign");
static REALLOC: Symbol = Symbol::next(c"realloc");
static FREE: Symbol = Symbol::next(c"free");
static USABLE_SIZE: Symbol = Symbol::next(c"malloc_usable_size");
static TRIM: Symbol = Symbol::next(c"malloc_trim");
static MALLOPT: Symbol = Symbol::next(c"mallopt");

/// Looks the functions up ahead of need. True if all but `malloc_trim` are there.
pub fn look_up() -> bool {
    TRIM.address();
    [&MALLOC, &CALLOC, &MEMALIGN, &REALLOC, &FREE, &USABLE_SIZE].iter().all(|next| next.address().is_some())
}

/// # Safety
/// `F` is the type of the function.
#[inline]
unsafe fn function<F>(next: &Symbol) -> F {
    // SAFETY: the caller's promise.
    unsafe { next.function() }.unwrap_or_else(|| fatal(format_args!("no other library defines {:?}", next.name)))
}

pub fn malloc(size: usize) -> *mut c_void {
    // SAFETY: C's signature.
    unsafe { function::<extern "C" fn(usize) -> *mut c_void>(&MALLOC)(size) }
}

pub fn calloc(size: usize) -> *mut c_void {
    // SAFETY: C's signature.
    unsafe { function::<extern "C" fn(usize, usize) -> *mut c_void>(&CALLOC)(1, size) }
}

pub fn memalign(alignment: usize, size: usize) -> *mut c_void {
    // SAFETY: C's signature.
    unsafe { function::<extern "C" fn(usize, usize) -> *mut c_void>(&MEMALIGN)(alignment, size) }
}

pub fn set_parameter(parameter: i32, value: i32) {
    // SAFETY: glibc's signature.
    unsafe { function::<extern "C" fn(i32, i32) -> i32>(&MALLOPT)(parameter, value) };
}

pub fn trim() -> bool {
    // SAFETY: glibc's signature.
    unsafe { function::<extern "C" fn(usize) -> i32>(&TRIM)(0) != 0 }
}

/// # Safety
/// As C's `realloc`.
pub unsafe fn realloc(pointer: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: C's signature, and the caller's promise.
    unsafe { function::<unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void>(&REALLOC)(pointer, size) }
}

/// # Safety
/// As C's `free`.
pub unsafe fn free(pointer: *mut c_void) {
    // SAFETY: C's signature, and the caller's promise.
    unsafe { function::<unsafe extern "C" fn(*mut c_void)>(&FREE)(pointer) }
}

/// # Safety
/// As C's `malloc_usable_size`.
pub unsafe fn usable_size(pointer: *mut c_void) -> usize {
    // SAFETY: glibc's signature, and the caller's promise.
    unsafe { function::<unsafe extern "C" fn(*mut c_void) -> usize>(&USABLE_SIZE)(pointer) }
}
