//! The functions that a replacement for glibc's `malloc` has to define, with the edge cases of the running glibc.

use crate::arch::{export_with_caller, free};
use core::{
    ffi::{CStr, c_char, c_int, c_void},
    ptr,
};
use heapfit_interpose::Symbol;
use heapfit_runtime::{
    os::{Errno, pages::page_size},
    process::{self, Caller},
};

/// While the runtime stands aside, returns what the next definition of this function gives, if there is one.
macro_rules! pass_on_if_aside {
    ($name:literal: fn($($argument:ident: $kind:ty),*) $(-> $result:ty)?) => {
        static NEXT: heapfit_interpose::Symbol = heapfit_interpose::Symbol::next($name);
        if !heapfit_runtime::process::serves() {
            // SAFETY: that is the function's signature, and these are the program's own arguments.
            unsafe {
                if let Some(next) = NEXT.function::<unsafe extern "C" fn($($kind),*) $(-> $result)?>() {
                    return next($($argument),*);
                }
            }
        }
    };
}

pub(crate) use pass_on_if_aside;

export_with_caller!(calloc, after 2 => process::calloc);
export_with_caller!(realloc, after 2 => process::realloc);
export_with_caller!(reallocarray, after 3 => resize_array);
export_with_caller!(memalign, after 2 => align_as_memalign);
export_with_caller!(aligned_alloc, after 2 => align_as_aligned_alloc);
export_with_caller!(posix_memalign, after 3 => align_into);
export_with_caller!(valloc, after 1 => align_to_page);
export_with_caller!(pvalloc, after 1 => whole_pages);

/// As in glibc, these go through the `free` that the program uses, which may be its own. C23's sized variants may ignore
/// their other arguments.
macro_rules! export_through_free {
    ($($name:ident),*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(pointer: *mut c_void) {
            // SAFETY: C's signature, and the program keeps C's contract.
            unsafe { FIRST_FREE.function::<unsafe extern "C" fn(*mut c_void)>().unwrap_or(free)(pointer) }
        }
    )*};
}

static FIRST_FREE: Symbol = Symbol::first(c"free");

export_through_free!(cfree, free_sized, free_aligned_sized);

/// Wrappers of `free` often call glibc's by this name.
#[unsafe(no_mangle)]
unsafe extern "C" fn __libc_free(pointer: *mut c_void) {
    // SAFETY: the program keeps C's contract.
    unsafe { process::free_either(pointer) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __libc_realloc(pointer: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: the program keeps C's contract.
    unsafe { process::realloc_either(pointer, size) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn malloc_usable_size(pointer: *mut c_void) -> usize {
    // SAFETY: the program keeps C's contract.
    unsafe { process::usable_size(pointer) }
}

/// As in glibc, this goes through the `realloc` that the program uses.
unsafe extern "C" fn resize_array(pointer: *mut c_void, count: usize, each: usize, caller: Caller) -> *mut c_void {
    static FIRST: Symbol = Symbol::first(c"realloc");
    static OURS: Symbol = Symbol::own(c"realloc");
    let Some(size) = count.checked_mul(each) else {
        Errno(libc::ENOMEM).set();
        return ptr::null_mut();
    };
    // SAFETY: C's signature, and the program keeps C's contract.
    unsafe {
        match FIRST.function::<unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void>() {
            Some(first) if FIRST.address() != OURS.address() => first(pointer, size),
            _ => process::realloc(pointer, size, caller),
        }
    }
}

extern "C" fn align_as_memalign(alignment: usize, size: usize, caller: Caller) -> *mut c_void {
    pass_on_if_aside!(c"memalign": fn(alignment: usize, size: usize) -> *mut c_void);
    align(alignment, size, caller)
}

extern "C" fn align_as_aligned_alloc(alignment: usize, size: usize, caller: Caller) -> *mut c_void {
    pass_on_if_aside!(c"aligned_alloc": fn(alignment: usize, size: usize) -> *mut c_void);
    if !alignment.is_power_of_two() && glibc_minor_version().is_some_and(|minor| minor >= 38) {
        Errno(libc::EINVAL).set();
        return ptr::null_mut();
    }
    align(alignment, size, caller)
}

fn glibc_minor_version() -> Option<u32> {
    static VERSION: Symbol = Symbol::in_libc(c"gnu_get_libc_version");
    // SAFETY: that is the function's signature, and it gives a constant string.
    let version = unsafe { CStr::from_ptr(VERSION.function::<extern "C" fn() -> *const c_char>()?()) };
    version.to_str().ok()?.split('.').nth(1)?.parse().ok()
}

/// An alignment that is no power of two is rounded up to one.
pub extern "C" fn align(alignment: usize, size: usize, caller: Caller) -> *mut c_void {
    let Some(alignment) = alignment.checked_next_power_of_two() else {
        Errno(libc::EINVAL).set();
        return ptr::null_mut();
    };
    process::allocate_aligned(alignment, size, caller)
}

unsafe extern "C" fn align_into(result: *mut *mut c_void, alignment: usize, size: usize, caller: Caller) -> c_int {
    pass_on_if_aside!(c"posix_memalign": fn(result: *mut *mut c_void, alignment: usize, size: usize) -> c_int);
    if !alignment.is_power_of_two() || alignment < size_of::<usize>() {
        return libc::EINVAL;
    }
    let block = process::allocate_aligned(alignment, size, caller);
    if block.is_null() {
        return libc::ENOMEM;
    }
    // SAFETY: the program keeps C's contract.
    unsafe { result.write(block) };
    0
}

extern "C" fn align_to_page(size: usize, caller: Caller) -> *mut c_void {
    pass_on_if_aside!(c"valloc": fn(size: usize) -> *mut c_void);
    process::allocate_aligned(page_size(), size, caller)
}

extern "C" fn whole_pages(size: usize, caller: Caller) -> *mut c_void {
    pass_on_if_aside!(c"pvalloc": fn(size: usize) -> *mut c_void);
    align_to_page(size.checked_next_multiple_of(page_size()).unwrap_or(usize::MAX), caller)
}
