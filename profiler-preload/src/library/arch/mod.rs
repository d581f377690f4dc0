//! What is specific to the processor: the entry stubs, thread-local storage and system calls.
//!
//! `export_gate!(NAME => SLOW, KIND, NEXT, AT)` exports a function that jumps to the symbol at offset `AT` of `NEXT`
//! if sampling has no interest in the call, and otherwise to `SLOW`. Either way the stack is as the program left it, so an
//! allocator that keeps pools by caller still sees the true one. `KIND` says which arguments are the size and the block.
//! The calling module has `FILTER` and `NEW_PAYS` in scope.

#[macro_use]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod native;

pub use heapfit_interpose::arch::{Caller, Outcome};
pub use native::{descriptor_words, prefetch_for_writing, thread_pointer};

macro_rules! export_gate {
    ($name:ident => $slow:path, $kind:ident, $next:path, $at:expr) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc", gate_code!($kind), ".cfi_endproc", "/* {padding} {filter} {new_pays} */",
                slow = sym $slow, next = sym $next, at = const $at + heapfit_interpose::Symbol::ADDRESS_AT,
                padding = const crate::ring::SAMPLE_PADDING, filter = sym FILTER, new_pays = sym NEW_PAYS,
            )
        }
    };
}

/// The smallest page.
pub const PAGE: usize = 4096;
pub const THREAD_BYTES: usize = 96;

// Initial-exec storage, which stable Rust cannot declare. The other models can allocate on first use.
core::arch::global_asm!(
    ".pushsection .tbss, \"awT\", @nobits",
    ".balign 16",
    ".globl heapfit_recorder_thread",
    ".hidden heapfit_recorder_thread",
    "heapfit_recorder_thread: .zero {size}",
    ".popsection",
    size = const THREAD_BYTES,
);

/// Zero-filled when the thread starts.
#[inline(always)]
pub fn thread_storage() -> usize {
    thread_pointer().wrapping_add(native::thread_offset())
}

/// Gives the result or the error number. Unlike libc's wrappers, this leaves `errno` alone, is no cancellation point
/// and cannot be interposed.
///
/// # Safety
/// As the system call's manual says.
pub unsafe fn system_call<const N: usize>(number: libc::c_long, given: [usize; N]) -> Result<usize, i32> {
    // SAFETY: the caller's promise.
    match unsafe { native::system_call(number, core::array::from_fn(|index| given.get(index).copied().unwrap_or(0))) } {
        error @ -4095..0 => Err(-error as i32),
        result => Ok(result as usize),
    }
}
