//! What is specific to the processor.

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod native;

use core::sync::atomic::AtomicUsize;
pub use native::Caller;
pub(crate) use native::own_dynamic_section;
use native::weak;

/// glibc's `struct r_debug`.
pub(crate) fn glibc_debug() -> usize {
    weak!("_r_debug")
}

/// musl's pointer to the same structure.
pub(crate) fn musl_debug() -> usize {
    weak!("_dl_debug_addr")
}

/// What a detour does when its handler has returned.
#[repr(C)]
pub struct Outcome {
    result: usize,
    target: usize,
}

impl Outcome {
    pub fn returns(result: usize) -> Self {
        Self { result, target: 0 }
    }

    /// With the original arguments and return address, and no frame of this library on the stack: an exception or a
    /// `longjmp` can pass, variadic arguments arrive, and `dlopen` sees its true caller.
    pub fn jumps_to(target: usize) -> Self {
        Self { result: 0, target }
    }
}

/// As `define_detour`, and exports the name.
#[macro_export]
macro_rules! export_detour {
    ($name:ident, $handler:path, $number:expr) => {
        $crate::define_detour!(
            #[unsafe(no_mangle)]
            $name,
            $handler,
            $number
        );
    };
}

/// The C library's own `memmove` and `memset`, once they are known.
pub static MEMORY_FUNCTIONS: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
