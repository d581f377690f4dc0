//! Keeping the modules that `dlopen` loads, and the functions that `dlsym` finds, consistent with this allocator.
//!
//! A module that is opened with `RTLD_DEEPBIND` looks in its own dependencies first, and so finds glibc's `free`. So does
//! a program that asks a handle of the C library, as foreign-function interfaces do. Both would give glibc our blocks.
//! The remedy is in glibc's symbol table, which every such search ends in: before the first `dlopen`, its entries are
//! made to lead here. The loader then binds modules as it always does, lazily or at once, before their constructors.

use super::{
    caller::Caller,
    fast, general, role,
    state::REBINDING,
    system,
    tables::{MAP, untagged},
};
use crate::os::{linker::redefine, text::say};
use core::ffi::{CStr, c_void};
use heapfit_interpose::{Module, Symbol};

static GLIBC_FREE: Symbol = Symbol::in_libc(c"free");
static GLIBC_REALLOC: Symbol = Symbol::in_libc(c"realloc");
static GLIBC_USABLE_SIZE: Symbol = Symbol::in_libc(c"malloc_usable_size");

/// What a deeply bound module gets from us as well, so that the config holds for it.
const MAKERS: [&CStr; 8] =
    [c"malloc", c"calloc", c"memalign", c"aligned_alloc", c"posix_memalign", c"valloc", c"pvalloc", c"malloc_trim"];

/// For each `dlopen`, before it starts. `withdrawn` are this library's symbols that later modules are not to find.
pub fn prepare_to_load(binds_deeply: bool, withdrawn: &[(&CStr, Option<usize>)]) {
    let mut progress = REBINDING.lock();
    let glibc = Module::glibc().filter(|_| role::may_serve());
    if !withdrawn.is_empty() && !progress.withdrawal {
        // SAFETY: no name gets a new address, and the lock is held.
        Module::own().map(|own| unsafe { redefine(own, withdrawn) });
        progress.withdrawal = true;
    }
    if !progress.takers {
        // Afterwards these searches would lead back here.
        system::look_up();
        [&GLIBC_FREE, &GLIBC_REALLOC, &GLIBC_USABLE_SIZE].iter().for_each(|symbol| _ = symbol.address());
        let takers = [
            (c"free", free_either as *const ()),
            (c"cfree", free_either as *const ()),
            (c"free_sized", free_either as *const ()),
            (c"free_aligned_sized", free_either as *const ()),
            (c"__libc_free", free_either as *const ()),
            (c"realloc", realloc_either as *const ()),
            (c"__libc_realloc", realloc_either as *const ()),
            (c"malloc_usable_size", usable_size_of_either as *const ()),
        ];
        // SAFETY: each function takes what its namesake takes, and the lock is held.
        let is_done = unsafe {
            glibc.is_none_or(|glibc| redefine(glibc, &takers.map(|(name, function)| (name, Some(function as usize)))))
        };
        (progress.takers, progress.makers) = (true, !is_done);
        if !is_done {
            say(format_args!("cannot change glibc's symbols, so a plugin that binds deeply may crash; allow mprotect"));
        }
    }
    // A library between this one and glibc may yet look glibc's functions up, in order to pass our calls on to them.
    if binds_deeply && !progress.makers && role::serves() && system::MALLOC.module() == glibc {
        progress.makers = true;
        let ours = |name| Module::own()?.definition(name).map(|entry| entry.address());
        if let Some(glibc) = glibc.filter(|_| MAKERS.iter().all(|name| ours(name).is_some())) {
            // SAFETY: they are this library's functions of the same names, and the lock is held.
            unsafe { redefine(glibc, &MAKERS.map(|name| (name, ours(name)))) };
        }
    }
}

/// glibc's function, if the block is not ours.
///
/// # Safety
/// `F` is the type of the function.
unsafe fn glibcs<F>(symbol: &Symbol, pointer: *mut c_void) -> Option<F> {
    // SAFETY: the caller's promise.
    MAP.get(untagged(pointer) as usize).is_none().then(|| unsafe { symbol.function() })?
}

/// glibc's own `free`, made to take our blocks as well.
///
/// # Safety
/// As C's `free`.
pub unsafe extern "C" fn free_either(pointer: *mut c_void) {
    // SAFETY: C's signature, and the caller's promise.
    unsafe {
        match glibcs::<unsafe extern "C" fn(*mut c_void)>(&GLIBC_FREE, pointer) {
            Some(free) => free(pointer),
            None => fast::free(pointer),
        }
    }
}

/// The same for `realloc`.
///
/// # Safety
/// As C's `realloc`.
pub unsafe extern "C" fn realloc_either(pointer: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: C's signature, and the caller's promise.
    unsafe {
        match glibcs::<unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void>(&GLIBC_REALLOC, pointer) {
            Some(realloc) => realloc(pointer, size),
            None => fast::realloc(pointer, size, Caller::unknown()),
        }
    }
}

unsafe extern "C" fn usable_size_of_either(pointer: *mut c_void) -> usize {
    // SAFETY: glibc's signature, and the program keeps its contract.
    unsafe {
        match glibcs::<unsafe extern "C" fn(*mut c_void) -> usize>(&GLIBC_USABLE_SIZE, pointer) {
            Some(usable_size) => usable_size(pointer),
            None => general::usable_size(pointer),
        }
    }
}
