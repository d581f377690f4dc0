//! The environment, which may be needed before the C library has set `environ`.

use crate::symbol::Symbol;
use core::ffi::c_char;

unsafe extern "C" {
    static environ: *mut *const c_char;
}

/// Its entries, which end in a null pointer. `None` that early under another C library than glibc.
pub fn environment() -> Option<*mut *const c_char> {
    // The stack's first word is no guide: where the loader is the command, older ones write over it.
    static ARGUMENTS: Symbol = Symbol::next(c"_dl_argv");
    // SAFETY: the loader has set its variable to the arguments, which end in a null pointer that the environment follows.
    unsafe {
        let after_arguments = || {
            let first = *(ARGUMENTS.address()? as *const *mut *const c_char);
            Some(first.add((0..).take_while(|&index| !(*first.add(index)).is_null()).count() + 1))
        };
        Some(environ).filter(|list| !list.is_null()).or_else(after_arguments)
    }
}
