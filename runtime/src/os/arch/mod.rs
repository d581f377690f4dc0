//! What is specific to the processor.

#[cfg(not(all(any(target_arch = "x86_64", target_arch = "aarch64"), target_os = "linux", target_env = "gnu")))]
compile_error!("heapfit's runtime supports x86-64 and aarch64 Linux with glibc");

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod native;

pub(crate) use native::{ADDRESS_BITS, TAG_BITS, VDSO_CLOCK, prefetch, syscall, thread_identity};

/// Where pages are of the smallest size. With larger ones, the runtime asks for no huge pages.
pub const HUGE_PAGE: usize = 2 << 20;
/// No page is smaller, so memory within one such aligned run is mapped together or not at all.
pub const SMALLEST_PAGE: usize = 4 << 10;
/// The words of thread-local storage, and of the record that the first of them starts out pointing to.
pub const THREAD_WORDS: usize = 9;

// Stable Rust has no initial-exec thread locals, and the general model's `__tls_get_addr` may call `malloc`.
core::arch::global_asm!(
    ".section .bss.heapfit_no_thread,\"aw\",@nobits",
    ".balign 64",
    "heapfit_no_thread: .zero {bytes}",
    ".section .tdata.heapfit_thread,\"awT\",@progbits",
    ".balign 64",
    ".globl heapfit_thread",
    ".hidden heapfit_thread",
    ".type heapfit_thread,@tls_object",
    "heapfit_thread: .quad heapfit_no_thread",
    ".zero {bytes} - 8",
    ".size heapfit_thread,{bytes}",
    ".text",
    bytes = const THREAD_WORDS * 8,
);

/// One of the calling thread's words. The first starts as the address of as many zeroed words, which all threads share, and
/// the others as zero.
#[inline(always)]
pub fn thread_word<const INDEX: usize>() -> usize {
    const { assert!(INDEX < THREAD_WORDS) };
    // SAFETY: the word is among those declared above.
    unsafe { native::read_word::<INDEX>() }
}

pub fn set_thread_word<const INDEX: usize>(value: usize) {
    const { assert!(INDEX < THREAD_WORDS) };
    // SAFETY: as in `thread_word`.
    unsafe { native::write_word::<INDEX>(value) }
}

/// Where that word lies.
pub fn thread_word_address(index: usize) -> usize {
    thread_identity().wrapping_add(native::thread_offset()) + index * 8
}

/// Starts a thread that runs `work` and ends. Gives its id, which the kernel also keeps in `id` while it lives, or a negative
/// error number.
///
/// # Safety
/// The thread has the stack below `top` to itself, and `work` uses no thread-local storage.
pub unsafe fn start_thread(top: usize, id: *mut u32, work: extern "C" fn()) -> isize {
    use libc::{CLONE_FILES, CLONE_FS, CLONE_SIGHAND, CLONE_SYSVSEM, CLONE_THREAD, CLONE_VM};
    const SHARED: i32 = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM;
    const FLAGS: i32 = SHARED | libc::CLONE_SETTLS | libc::CLONE_PARENT_SETTID | libc::CLONE_CHILD_CLEARTID;
    // The thread pointer leads to itself, in a page of its own for whatever a debugger or the vDSO expects there.
    let pointer = top - SMALLEST_PAGE;
    // SAFETY: the caller's promise.
    unsafe {
        (pointer as *mut usize).write(pointer);
        native::clone(FLAGS, pointer, id, work)
    }
}
