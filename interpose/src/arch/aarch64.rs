//! aarch64: weak references, entry stubs, and the memory functions that compiled code calls.
//!
//! `hint #34` is `bti c`. Jumps go through `x16`, which such a landing pad accepts.

use core::arch::asm;

/// The address of a symbol that may be missing, or zero. Stable Rust has no weak references.
macro_rules! weak {
    ($name:literal) => {{
        let address: usize;
        // SAFETY: reads a word that the loader has filled in and never changes.
        unsafe {
            core::arch::asm!(concat!(".weak ", $name), concat!("adrp {0}, :got:", $name),
                concat!("ldr {0}, [{0}, :got_lo12:", $name, "]"), out(reg) address,
                options(pure, nomem, nostack, preserves_flags));
        }
        address
    }};
}

pub(crate) use weak;

/// The dynamic section of the module that this code is linked into.
pub(crate) fn own_dynamic_section() -> usize {
    let address;
    // SAFETY: only computes an address.
    unsafe {
        asm!(".hidden _DYNAMIC", "adrp {0}, _DYNAMIC", "add {0}, {0}, :lo12:_DYNAMIC", out(reg) address,
            options(pure, nomem, nostack, preserves_flags));
    }
    address
}

/// The caller's registers, as they will be when its call has returned. At this size it is passed by its address.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Caller {
    pub stack_pointer: usize,
    pub frame_pointer: usize,
    link: usize,
}

impl Caller {
    /// # Safety
    /// The call has not returned yet.
    #[inline(always)]
    pub unsafe fn site(self) -> usize {
        self.link
    }
}

/// Defines `$name`, which calls `$handler: extern "C" fn(Caller, &[usize; 6], u32) -> Outcome` with its integer
/// arguments and `$number`.
#[macro_export]
macro_rules! define_detour {
    ($(#[$attribute:meta])* $name:ident, $handler:path, $number:expr) => {
        #[unsafe(naked)]
        $(#[$attribute])*
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc", "hint #34",
                "mov x9, sp",
                "stp x29, x30, [sp, #-112]!", ".cfi_def_cfa_offset 112", ".cfi_offset x29, -112", ".cfi_offset x30, -104",
                "stp x0, x1, [sp, #16]", "stp x2, x3, [sp, #32]", "stp x4, x5, [sp, #48]", "stp x6, x7, [sp, #64]",
                "stp x9, x29, [sp, #80]", "str x30, [sp, #96]", "mov x29, sp",
                "add x0, sp, #80", "add x1, sp, #16", "mov w2, #{number}",
                "bl {handler}",
                "mov x9, x0", "mov x16, x1",
                "ldp x0, x1, [sp, #16]", "ldp x2, x3, [sp, #32]", "ldp x4, x5, [sp, #48]", "ldp x6, x7, [sp, #64]",
                "ldp x29, x30, [sp], #112", ".cfi_def_cfa_offset 0", ".cfi_restore x29", ".cfi_restore x30",
                "cbz x16, 2f", "br x16", "2: mov x0, x9", "ret",
                ".cfi_endproc",
                handler = sym $handler,
                number = const $number,
            )
        }
    };
}

/// Gives a library private versions of the functions that the compiler calls on its own. The exported ones can be
/// replaced by code that allocates, or by a sanitizer that takes the library's work for the program's.
#[macro_export]
macro_rules! define_memory_functions {
    () => {
        core::arch::global_asm!(
            ".globl memcpy, memmove, memset, memcmp, bcmp, strlen",
            ".hidden memcpy, memmove, memset, memcmp, bcmp, strlen",
            ".balign 16",
            "memcpy:", "memmove:", ".cfi_startproc", "hint #34",
            "adrp x16, {bound}", "ldr x16, [x16, :lo12:{bound}]", "cbz x16, 2f", "br x16",
            "2: sub x3, x0, x1", "cmp x3, x2", "b.lo 4f", "mov x3, xzr",
            "3: cmp x3, x2", "b.eq 5f", "ldrb w4, [x1, x3]", "strb w4, [x0, x3]", "add x3, x3, #1", "b 3b",
            "4: sub x2, x2, #1", "ldrb w4, [x1, x2]", "strb w4, [x0, x2]", "cbnz x2, 4b",
            "5: ret",
            "memset:", "hint #34",
            "adrp x16, {bound} + 8", "ldr x16, [x16, :lo12:{bound} + 8]", "cbz x16, 2f", "br x16",
            "2: cbz x2, 3f", "sub x2, x2, #1", "strb w1, [x0, x2]", "b 2b", "3: ret",
            "memcmp:", "bcmp:", "hint #34",
            "mov w3, wzr",
            "2: cbz x2, 3f", "sub x2, x2, #1", "ldrb w3, [x0], #1", "ldrb w4, [x1], #1", "subs w3, w3, w4", "b.eq 2b",
            "3: mov w0, w3", "ret",
            "strlen:", "hint #34",
            "mov x1, x0", "2: ldrb w2, [x1], #1", "cbnz w2, 2b", "sub x0, x1, x0", "sub x0, x0, #1", "ret",
            ".cfi_endproc",
            bound = sym $crate::arch::MEMORY_FUNCTIONS,
        );
    };
}
