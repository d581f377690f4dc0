//! aarch64. `hint #34` is `bti c`.

use core::{arch::asm, ops::Range};

/// Defines `$name`, which calls `$body: extern "C" fn(Caller, ...)` with up to three arguments.
macro_rules! define_with_caller {
    ($(#[$attribute:meta])* $name:ident => $body:path) => {
        #[unsafe(naked)]
        $(#[$attribute])*
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc", "hint #34",
                "mov x9, sp",
                "stp x29, x30, [sp, #-48]!", ".cfi_def_cfa_offset 48", ".cfi_offset x29, -48", ".cfi_offset x30, -40",
                "stp x9, x29, [sp, #16]", "str x30, [sp, #32]", "mov x29, sp",
                "mov x3, x2", "mov x2, x1", "mov x1, x0", "add x0, sp, #16",
                "bl {body}",
                "ldp x29, x30, [sp], #48", ".cfi_def_cfa_offset 0", ".cfi_restore x29", ".cfi_restore x30",
                "ret",
                ".cfi_endproc",
                body = sym $body,
            )
        }
    };
}

/// The tests of a gate. The countdown is the first word of the thread's storage.
macro_rules! gate_tests {
    (@peek $size:literal) => {
        concat!(
            "add x9, ", $size, ", #{padding}; adrp x10, :gottprel:heapfit_recorder_thread;",
            "ldr x10, [x10, #:gottprel_lo12:heapfit_recorder_thread]; mrs x11, tpidr_el0;",
            "ldr x12, [x11, x10]; cmp x9, x12; b.hs 2f;"
        )
    };
    (@pay) => { "sub x12, x12, x9; str x12, [x11, x10];" };
    (@found) => { "cmp x16, #1; b.ls 2f;" };
    (first) => { concat!(gate_tests!(@peek "x0"), gate_tests!(@pay)) };
    (second) => { concat!(gate_tests!(@peek "x1"), gate_tests!(@pay)) };
    (third) => { concat!(gate_tests!(@peek "x2"), gate_tests!(@pay)) };
    (product) => { concat!("mul x9, x0, x1;", gate_tests!(@peek "x9"), gate_tests!(@pay)) };
    (block) => {
        "ubfx x9, x0, #4, #16; adrp x10, {filter}; add x10, x10, :lo12:{filter}; ldrb w9, [x10, x9]; cmp w9, #255; b.ne 2f;"
    };
    (resize) => { concat!(gate_tests!(block), gate_tests!(second)) };
    (new) => {
        concat!(gate_tests!(@peek "x0"), "adrp x13, {new_pays}; ldr x13, [x13, :lo12:{new_pays}]; and x9, x9, x13;", gate_tests!(@pay))
    };
    (delete) => { gate_tests!(block) };
}

/// Loads may pass one another here, so every gate checks the address that it has loaded.
macro_rules! gate_code {
    ($kind:ident) => {
        concat!(
            "hint #34; adrp x16, {next} + {at}; ldr x16, [x16, :lo12:{next} + {at}];",
            gate_tests!(@found), gate_tests!($kind), "br x16; 2: b {slow}"
        )
    };
}

#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: only reads the thread pointer.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags)) };
    pointer
}

/// A part of glibc's descriptor of this thread that has the stack's bounds in every version, and how far above the thread
/// pointer the stack's mapping can end. All static thread-local storage lies in between.
pub fn descriptor_words() -> (Range<usize>, Range<usize>) {
    (thread_pointer() - 0x600..thread_pointer(), 16..1 << 20)
}

#[inline(always)]
pub fn thread_offset() -> usize {
    let offset;
    // SAFETY: this reads a word that the loader has filled in and never changes.
    unsafe {
        asm!("adrp {0}, :gottprel:heapfit_recorder_thread", "ldr {0}, [{0}, #:gottprel_lo12:heapfit_recorder_thread]",
            out(reg) offset, options(pure, nomem, nostack, preserves_flags));
    }
    offset
}

#[inline(always)]
pub fn prefetch_for_writing<T>(place: &T) {
    // SAFETY: a prefetch has no effect but on the cache.
    unsafe { asm!("prfm pstl1keep, [{}]", in(reg) place, options(readonly, nostack, preserves_flags)) };
}

/// # Safety
/// As the system call's manual says.
pub unsafe fn system_call(number: libc::c_long, [a, b, c, d, e, f]: [usize; 6]) -> isize {
    let result;
    // SAFETY: the caller vouches for the call, and these are the registers that the kernel reads and changes.
    unsafe {
        asm!("svc #0", in("x8") number, inlateout("x0") a as isize => result,
            in("x1") b, in("x2") c, in("x3") d, in("x4") e, in("x5") f, options(nostack));
    }
    result
}
