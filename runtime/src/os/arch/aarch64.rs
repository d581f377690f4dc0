//! System calls and initial-exec thread-local storage on aarch64.

use core::arch::asm;

/// The kernel hands out no higher address unless asked to, also where it has 52 bits.
pub const ADDRESS_BITS: u32 = 48;
/// The bits of a pointer that the processor ignores.
pub const TAG_BITS: usize = 0xff << 56;
pub const VDSO_CLOCK: &core::ffi::CStr = c"__kernel_clock_gettime";

/// Returns the kernel's own result: an error is a small negative number, and `errno` is left alone.
///
/// # Safety
/// The call must be sound with these arguments.
#[inline]
pub unsafe fn syscall(number: libc::c_long, [a, b, c, d, e, f]: [usize; 6]) -> isize {
    let result;
    // SAFETY: this is the kernel's calling convention; the caller answers for the call's effect.
    unsafe {
        asm!("svc #0", in("x8") number, inlateout("x0") a as isize => result,
            in("x1") b, in("x2") c, in("x3") d, in("x4") e, in("x5") f, options(nostack));
    }
    result
}

/// Starts to fetch a cache line that is about to be written.
#[inline(always)]
pub fn prefetch(address: usize) {
    // SAFETY: a prefetch never faults.
    unsafe { asm!("prfm pstl1keep, [{}]", in(reg) address, options(nomem, nostack, preserves_flags)) };
}

#[inline(always)]
pub fn thread_offset() -> usize {
    let offset;
    // SAFETY: reads a word of the global offset table that never changes after relocation.
    unsafe {
        asm!("adrp {0}, :gottprel:heapfit_thread", "ldr {0}, [{0}, #:gottprel_lo12:heapfit_thread]", out(reg) offset,
            options(pure, nomem, nostack, preserves_flags));
    }
    offset
}

/// # Safety
/// The thread's storage has such a word.
#[inline(always)]
pub unsafe fn read_word<const INDEX: usize>() -> usize {
    // SAFETY: the word lies in the thread's own block.
    unsafe { (thread_identity().wrapping_add(thread_offset()) as *const usize).add(INDEX).read() }
}

/// # Safety
/// As for `read_word`.
pub unsafe fn write_word<const INDEX: usize>(value: usize) {
    // SAFETY: the word lies in the thread's own block, to which no reference exists.
    unsafe { (thread_identity().wrapping_add(thread_offset()) as *mut usize).add(INDEX).write(value) }
}

/// A non-zero, even number that no other live thread has, and that the forking thread keeps in the child.
#[inline(always)]
pub fn thread_identity() -> usize {
    let pointer;
    // SAFETY: only reads the thread pointer.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags)) };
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
        asm!("svc #0", "cbnz x0, 2f", "mov x29, xzr", "blr x9", "mov x8, {exit}", "mov x0, xzr", "svc #0", "2:",
            exit = const libc::SYS_exit, in("x8") libc::SYS_clone, inlateout("x0") flags as isize => result,
            in("x1") pointer, in("x2") id, in("x3") pointer, in("x4") id, in("x9") work, options(nostack));
    }
    result
}
