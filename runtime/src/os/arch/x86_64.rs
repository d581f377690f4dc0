//! System calls and initial-exec thread-local storage on x86-64.

use core::arch::asm;

/// The kernel hands out no higher address unless asked to.
pub const ADDRESS_BITS: u32 = 47;
/// The bits of a pointer that the processor ignores.
pub const TAG_BITS: usize = 0;
pub const VDSO_CLOCK: &core::ffi::CStr = c"__vdso_clock_gettime";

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

#[inline(always)]
pub fn thread_offset() -> usize {
    let offset;
    // SAFETY: reads a word of the global offset table that never changes after relocation.
    unsafe {
        asm!("mov {}, qword ptr [rip + heapfit_thread@GOTTPOFF]", out(reg) offset,
            options(pure, nomem, nostack, preserves_flags));
    }
    offset
}

/// # Safety
/// The thread's storage has such a word.
#[inline(always)]
pub unsafe fn read_word<const INDEX: usize>() -> usize {
    let value;
    // SAFETY: the word lies in the thread's own block.
    unsafe {
        asm!("mov {}, qword ptr fs:[{} + {at}]", lateout(reg) value, in(reg) thread_offset(), at = const INDEX * 8,
            options(pure, readonly, nostack, preserves_flags));
    }
    value
}

/// # Safety
/// As for `read_word`.
pub unsafe fn write_word<const INDEX: usize>(value: usize) {
    // SAFETY: the word lies in the thread's own block, to which no reference exists.
    unsafe {
        asm!("mov qword ptr fs:[{} + {at}], {}", in(reg) thread_offset(), in(reg) value, at = const INDEX * 8,
            options(nostack, preserves_flags));
    }
}

/// A non-zero, even number that no other live thread has, and that the forking thread keeps in the child.
pub fn thread_identity() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer at offset zero of its own segment.
    unsafe { asm!("mov {}, qword ptr fs:[0]", out(reg) pointer, options(pure, readonly, nostack, preserves_flags)) };
    pointer
}

/// `clone`, for a thread that runs `work` and ends. `pointer` is its thread pointer, and the top of its stack.
///
/// # Safety
/// As for `start_thread`.
pub unsafe fn clone(flags: i32, pointer: usize, id: *mut u32, work: extern "C" fn()) -> isize {
    let result;
    // SAFETY: the caller's promise. The new thread never leaves this block.
    unsafe {
        asm!("syscall", "test rax, rax", "jnz 2f",
            "xor ebp, ebp", "call r9", "mov eax, {exit}", "xor edi, edi", "syscall", "2:",
            exit = const libc::SYS_exit, inlateout("rax") libc::SYS_clone as isize => result,
            in("rdi") flags as usize, in("rsi") pointer, in("rdx") id, in("r10") id, in("r8") pointer, in("r9") work,
            lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    result
}
