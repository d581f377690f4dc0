//! Symbols of the modules that the program started with, each looked up once.

use crate::{arch::MEMORY_FUNCTIONS, module::Module};
use core::{
    ffi::CStr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

const UNRESOLVED: usize = 0;
const ABSENT: usize = 1;

#[derive(Clone, Copy)]
enum Scope {
    First,
    Own,
    Next,
    Libc,
}

pub struct Symbol {
    pub name: &'static CStr,
    scope: Scope,
    address: AtomicUsize,
}

impl Symbol {
    /// Where assembly finds the address. It is above one once the symbol has been found.
    pub const ADDRESS_AT: usize = core::mem::offset_of!(Self, address);

    /// The definition that the program's calls reach.
    pub const fn first(name: &'static CStr) -> Self {
        Self { name, scope: Scope::First, address: AtomicUsize::new(UNRESOLVED) }
    }

    /// This library's definition.
    pub const fn own(name: &'static CStr) -> Self {
        Self { scope: Scope::Own, ..Self::first(name) }
    }

    /// The definition that calls would reach from here without this library.
    pub const fn next(name: &'static CStr) -> Self {
        Self { scope: Scope::Next, ..Self::first(name) }
    }

    /// glibc's own definition, whoever wraps it.
    pub const fn in_libc(name: &'static CStr) -> Self {
        Self { scope: Scope::Libc, ..Self::first(name) }
    }

    #[inline(always)]
    pub fn address(&self) -> Option<usize> {
        match self.address.load(Relaxed) {
            address @ 2.. => Some(address),
            ABSENT => None,
            _ => self.resolve(),
        }
    }

    /// # Safety
    /// `F` is the function's pointer type.
    #[inline(always)]
    pub unsafe fn function<F>(&self) -> Option<F> {
        // SAFETY: the caller vouches for the type.
        self.address().map(|address| unsafe { core::mem::transmute_copy(&address) })
    }

    /// The module that holds the definition.
    pub fn module(&self) -> Option<Module> {
        let defines = |module: &Module| module.definition(self.name).is_some();
        let later = || Module::initial().skip_while(|module| !module.is_own()).skip(1).find(defines);
        // glibc stands before this library if that was opened late, or is only another library's dependency.
        let next = || later().or_else(|| Module::glibc().filter(defines));
        match self.scope {
            Scope::First => Module::initial().find(defines),
            Scope::Own => Module::own().filter(defines),
            Scope::Next => next(),
            Scope::Libc => Module::glibc().filter(defines).or_else(next),
        }
    }

    /// The definition in any module but this library, for a symbol that came with a plugin.
    ///
    /// # Safety
    /// No module is unloaded during the call, and the definition's is not while the caller uses it.
    pub unsafe fn address_anywhere(&self) -> Option<usize> {
        // SAFETY: the caller's promise.
        let mut others = unsafe { Module::all() }.filter(|module| !module.is_own());
        others.find_map(|module| Some(module.definition(self.name)?.address()))
    }

    /// Looks for a symbol that was missing in a library that has been opened since.
    ///
    /// # Safety
    /// No module is unloaded during the call, and that library never is.
    pub unsafe fn look_again_in(&self, library: &[u8]) {
        // SAFETY: the caller's promise.
        let late = || unsafe { Module::all() }.find(|module| module.file_name() == library)?.definition(self.name);
        if let Some(entry) = self.address().is_none().then(late).flatten() {
            self.address.store(entry.address(), Relaxed);
        }
    }

    #[cold]
    fn resolve(&self) -> Option<usize> {
        let address = self.module().and_then(|module| Some(module.definition(self.name)?.address()));
        self.address.store(address.unwrap_or(ABSENT), Relaxed);
        address
    }
}

/// Lets the functions of `define_memory_functions` use glibc's, which are faster.
pub fn bind_memory_functions() {
    let Some(glibc) = Module::glibc() else { return };
    for (bound, name) in MEMORY_FUNCTIONS.iter().zip([c"memmove", c"memset"]) {
        bound.store(glibc.definition(name).map_or(0, |entry| entry.address()), Relaxed);
    }
}
