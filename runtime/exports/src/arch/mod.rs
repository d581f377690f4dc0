//! The entry stubs. Rust cannot name its own return address, nor promise a tail call.
//!
//! The macros for C++'s operators use four names of the module that calls them: `IN_CHARGE`, `align`, `forward` and
//! `resolve`.

#[cfg(target_arch = "x86_64")]
#[path = "x86_64_fast.rs"]
pub mod fast;
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod native;

#[cfg(target_arch = "aarch64")]
pub(crate) use native::own_free;
pub(crate) use native::{define_forward, export_operator, export_with_caller, free};

#[cfg(feature = "standalone")]
heapfit_interpose::define_memory_functions!();

// The precompiled `core` and `alloc` name these for unwinding, which never happens here. They are hidden, so that they
// neither replace the program's nor make the library depend on libgcc.
#[cfg(feature = "standalone")]
core::arch::global_asm!(
    ".globl rust_eh_personality, _Unwind_Resume",
    ".hidden rust_eh_personality, _Unwind_Resume",
    "rust_eh_personality:",
    "_Unwind_Resume: .long 0",
);
