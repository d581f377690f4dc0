//! x86-64: weak references, entry stubs, and the memory functions that compiled code calls.

use core::arch::asm;

/// The address of a symbol that may be missing, or zero. Stable Rust has no weak references.
macro_rules! weak {
    ($name:literal) => {{
        let address: usize;
        // SAFETY: reads a word that the loader has filled in and never changes.
        unsafe {
            core::arch::asm!(concat!(".weak ", $name), concat!("mov {}, [rip + ", $name, "@GOTPCREL]"), out(reg) address,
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
        asm!(".hidden _DYNAMIC", "lea {}, [rip + _DYNAMIC]", out(reg) address,
            options(pure, nomem, nostack, preserves_flags));
    }
    address
}

/// The caller's registers, as they will be when its call has returned.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Caller {
    pub stack_pointer: usize,
    pub frame_pointer: usize,
}

impl Caller {
    /// # Safety
    /// The call has not returned yet.
    #[inline(always)]
    pub unsafe fn site(self) -> usize {
        // SAFETY: `call` has put the return address there.
        unsafe { *(self.stack_pointer as *const usize).sub(1) }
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
                ".cfi_startproc",
                "sub rsp, 56", ".cfi_adjust_cfa_offset 56",
                "mov [rsp], rdi", "mov [rsp + 8], rsi", "mov [rsp + 16], rdx",
                "mov [rsp + 24], rcx", "mov [rsp + 32], r8", "mov [rsp + 40], r9",
                "lea rdi, [rsp + 64]", "mov rsi, rbp", "mov rdx, rsp", "mov ecx, {number}",
                "call {handler}",
                "mov r11, rdx",
                "mov rdi, [rsp]", "mov rsi, [rsp + 8]", "mov rdx, [rsp + 16]",
                "mov rcx, [rsp + 24]", "mov r8, [rsp + 32]", "mov r9, [rsp + 40]",
                "add rsp, 56", ".cfi_adjust_cfa_offset -56",
                "test r11, r11", "jz 2f", "jmp r11", "2: ret",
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
            "memcpy:", "memmove:", ".cfi_startproc",
            "mov rax, [rip + {bound}]", "test rax, rax", "jz 2f", "jmp rax",
            "2: mov rax, rdi", "mov rcx, rdx", "mov r8, rdi", "sub r8, rsi", "cmp r8, rdx", "jb 3f", "rep movsb", "ret",
            "3: lea rdi, [rdi + rdx - 1]", "lea rsi, [rsi + rdx - 1]", "std", "rep movsb", "cld", "ret",
            ".balign 16",
            "memset:",
            "mov rax, [rip + {bound} + 8]", "test rax, rax", "jz 2f", "jmp rax",
            "2: mov r8, rdi", "mov eax, esi", "mov rcx, rdx", "rep stosb", "mov rax, r8", "ret",
            "memcmp:", "bcmp:",
            "xor eax, eax", "xor ecx, ecx",
            "2: cmp rcx, rdx", "je 3f", "movzx eax, byte ptr [rdi + rcx]", "movzx r8d, byte ptr [rsi + rcx]", "inc rcx",
            "sub eax, r8d", "jz 2b", "3: ret",
            "strlen:",
            "mov rax, -1", "2: inc rax", "cmp byte ptr [rdi + rax], 0", "jne 2b", "ret",
            ".cfi_endproc",
            bound = sym $crate::arch::MEMORY_FUNCTIONS,
        );
    };
}
