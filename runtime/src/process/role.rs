//! Whether this library is the process's allocator. It serves every function, or passes every call on.

use super::system;
use core::{
    ffi::CStr,
    sync::atomic::{AtomicU8, Ordering::Relaxed},
};
use heapfit_interpose::{Module, Symbol};

/// Functions by which a program hands a block straight to one of the other allocators.
const PRIVATE_FUNCTIONS: [&str; 15] = [
    "dallocx",
    "sdallocx",
    "rallocx",
    "xallocx",
    "sallocx",
    "tc_free",
    "tc_free_sized",
    "tc_realloc",
    "tc_malloc_size",
    "tc_delete",
    "mi_free",
    "mi_free_size",
    "mi_realloc",
    "mi_expand",
    "mi_usable_size",
];

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Role {
    Serving = 1,
    /// Another `free` comes first. If it is only a wrapper's, a call will arrive here and show that.
    Hidden,
    /// The C library is not glibc.
    OtherLibc,
    /// A sanitizer has to see every block.
    Sanitized,
    /// The program may give blocks from `malloc` to functions that only the next allocator has.
    Entangled,
}

static ROLE: AtomicU8 = AtomicU8::new(0);
pub(super) static FIRST_MALLOC: Symbol = Symbol::first(c"malloc");
pub(super) static FIRST_FREE: Symbol = Symbol::first(c"free");

impl Role {
    #[inline]
    pub fn current() -> Self {
        match ROLE.load(Relaxed) {
            0 => Self::decide(),
            // SAFETY: any other value was stored from a role.
            role => unsafe { core::mem::transmute::<u8, Self>(role) },
        }
    }

    #[cold]
    fn decide() -> Self {
        heapfit_interpose::bind_memory_functions();
        let other = system::MALLOC.module().filter(|&module| Some(module) != Module::glibc());
        let role = if Module::glibc().is_none() {
            Self::OtherLibc
        } else if other.into_iter().chain(Module::initial().next()).any(Module::is_sanitizer) {
            Self::Sanitized
        } else if other.is_some_and(is_called_privately) {
            Self::Entangled
        } else if is_ours(&FIRST_FREE) {
            Self::Serving
        } else {
            Self::Hidden
        };
        ROLE.store(role as u8, Relaxed);
        role
    }

    /// Why the runtime stands aside, if it does.
    pub fn excuse(self) -> Option<&'static str> {
        match self {
            Self::Serving => None,
            Self::Hidden => Some("the program or an earlier preload has its own allocator"),
            Self::OtherLibc => Some("the program does not use glibc"),
            Self::Sanitized => Some("the program is built with a sanitizer"),
            Self::Entangled => Some("the program calls its allocator's own functions"),
        }
    }
}

fn is_called_privately(allocator: Module) -> bool {
    let is_private = |name: &CStr| {
        PRIVATE_FUNCTIONS.iter().any(|private| private.as_bytes() == name.to_bytes())
            && allocator.definition(name).is_some()
    };
    Module::initial().any(|module| module.imports().any(is_private))
}

/// heapfit's recorder passes every call on, so it hides nothing.
pub(super) fn is_ours(symbol: &Symbol) -> bool {
    symbol.module().is_none_or(Module::is_own) || Module::first_past_recorder(symbol.name).is_some_and(Module::is_own)
}

/// Notes that our `malloc` or `free` was called. If its first definition is another's, that one wraps ours. Blocks that
/// were passed on until now are foreign ones, and so stay valid.
#[inline]
pub(super) fn note_call(first: &Symbol) {
    if Role::current() == Role::Hidden && !is_ours(first) {
        ROLE.store(Role::Serving as u8, Relaxed);
    }
}

/// Whether the runtime serves the process's allocations. If not, each exported function passes its call on.
#[inline]
pub fn serves() -> bool {
    Role::current() == Role::Serving
}

/// Whether it does, or may yet come to.
pub(super) fn may_serve() -> bool {
    matches!(Role::current(), Role::Serving | Role::Hidden)
}
