//! System calls and initial-exec thread-local storage on x86-64.

use core::arch::{asm, global_asm};

/// The kernel hands out no higher address unless asked to.
pub const ADDRESS_BITS: u32 = 47;
pub const HUGE_PAGE: usize = 2 << 20;
/// No page is smaller, so memory within one such aligned run is mapped together or not at all.
pub const SMALLEST_PAGE: usize = 4 << 10;
pub const VDSO_CLOCK: &core::ffi::CStr = c"__vdso_clock_gettime";
/// The words of thread-local storage, and of the record that the first of them starts out pointing to.
pub const THREAD_WORDS: usize = 9;

/// Returns the kernel's own result: an error is a small negative number, and `errno` is left alone.
///
/// # Safety
/// The call must be sound with these arguments.
#[inline]
pub unsafe fn syscall(number: libc::c_long, arguments: [usize; 6]) -> isize {
    let result;
    // SAFETY: this is the kernel's calling convention; the caller answers for the call's effect.
    unsafe {
        asm!("syscall", inlateout("rax") number as isize => result,
            in("rdi") arguments[0], in("rsi") arguments[1], in("rdx") arguments[2],
            in("r10") arguments[3], in("r8") arguments[4], in("r9") arguments[5],
            lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    result
}

/// Starts to fetch a cache line that is about to be written.
#[inline(always)]
pub fn prefetch(address: usize) {
    // SAFETY: a prefetch never faults, and a processor that lacks this one ignores it.
    unsafe { asm!("prefetchw [{}]", in(reg) address, options(nomem, nostack, preserves_flags)) };
}

// Stable Rust has no initial-exec thread locals, and the general model's `__tls_get_addr` may call `malloc`.
global_asm!(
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

#[inline(always)]
fn thread_offset() -> usize {
    let offset;
    // SAFETY: reads a word of the global offset table that never changes after relocation.
    unsafe {
        asm!("mov {}, qword ptr [rip + heapfit_thread@GOTTPOFF]", out(reg) offset,
            options(pure, nomem, nostack, preserves_flags));
    }
    offset
}

/// One of the calling thread's words. The first starts as the address of as many zeroed words, which all threads share, and
/// the others as zero.
#[inline(always)]
pub fn thread_word<const INDEX: usize>() -> usize {
    const { assert!(INDEX < THREAD_WORDS) };
    let value;
    // SAFETY: the word lies in the thread's own block, declared above.
    unsafe {
        asm!("mov {}, qword ptr fs:[{} + {at}]", lateout(reg) value, in(reg) thread_offset(), at = const INDEX * 8,
            options(pure, readonly, nostack, preserves_flags));
    }
    value
}

pub fn set_thread_word<const INDEX: usize>(value: usize) {
    const { assert!(INDEX < THREAD_WORDS) };
    // SAFETY: the word lies in the thread's own block, to which no reference exists.
    unsafe {
        asm!("mov qword ptr fs:[{} + {at}], {}", in(reg) thread_offset(), in(reg) value, at = const INDEX * 8,
            options(nostack, preserves_flags));
    }
}

/// Where that word lies.
pub fn thread_word_address(index: usize) -> usize {
    thread_identity().wrapping_add(thread_offset()) + index * 8
}

/// A non-zero, even number that no other live thread has, and that the forking thread keeps in the child.
pub fn thread_identity() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer at offset zero of its own segment.
    unsafe { asm!("mov {}, qword ptr fs:[0]", out(reg) pointer, options(pure, readonly, nostack, preserves_flags)) };
    pointer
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
    let result;
    // SAFETY: the caller's promise. The new thread never leaves this block.
    unsafe {
        (pointer as *mut usize).write(pointer);
        asm!("syscall", "test rax, rax", "jnz 2f",
            "xor ebp, ebp", "call r9", "mov eax, {exit}", "xor edi, edi", "syscall", "2:",
            exit = const libc::SYS_exit, inlateout("rax") libc::SYS_clone as isize => result,
            in("rdi") FLAGS as usize, in("rsi") pointer, in("rdx") id, in("r10") id, in("r8") pointer, in("r9") work,
            lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    result
}
