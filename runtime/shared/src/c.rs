//! The functions that a replacement for glibc's `malloc` has to define, with the edge cases of glibc 2.36.

use crate::arch::export_with_caller;
use core::{
    ffi::{c_int, c_void},
    ptr,
};
use heapfit_runtime::{
    os::{Errno, pages::page_size},
    process::{self, Caller},
};

export_with_caller!(malloc, after 1 => process::malloc);
export_with_caller!(calloc, after 2 => process::calloc);
export_with_caller!(realloc, after 2 => process::realloc);
export_with_caller!(reallocarray, after 3 => resize_array);
export_with_caller!(memalign, after 2 => align);
export_with_caller!(aligned_alloc, after 2 => align);
export_with_caller!(posix_memalign, after 3 => align_into);
export_with_caller!(valloc, after 1 => align_to_page);
export_with_caller!(pvalloc, after 1 => whole_pages);

/// C23's sized variants may ignore their other arguments.
macro_rules! export_free {
    ($($name:ident),*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(pointer: *mut c_void) {
            // SAFETY: the program keeps C's contract.
            unsafe { process::free(pointer) }
        }
    )*};
}

export_free!(free, cfree, free_sized, free_aligned_sized);

#[unsafe(no_mangle)]
unsafe extern "C" fn malloc_usable_size(pointer: *mut c_void) -> usize {
    // SAFETY: the program keeps C's contract.
    unsafe { process::usable_size(pointer) }
}

unsafe extern "C" fn resize_array(pointer: *mut c_void, count: usize, each: usize, caller: Caller) -> *mut c_void {
    // SAFETY: the program keeps C's contract.
    unsafe { process::realloc(pointer, count.saturating_mul(each), caller) }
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
    process::allocate_aligned(page_size(), size, caller)
}

extern "C" fn whole_pages(size: usize, caller: Caller) -> *mut c_void {
    align_to_page(size.checked_next_multiple_of(page_size()).unwrap_or(usize::MAX), caller)
}
