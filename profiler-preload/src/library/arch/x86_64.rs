//! x86-64.

use core::{arch::asm, ops::Range};

/// Defines `$name`, which goes on in `$body: extern "C" fn(Caller, ...)` with up to three arguments.
macro_rules! define_with_caller {
    ($(#[$attribute:meta])* $name:ident => $body:path) => {
        #[unsafe(naked)]
        $(#[$attribute])*
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                "mov r8, rdx", "mov rcx, rsi", "mov rdx, rdi",
                "lea rdi, [rsp + 8]", "mov rsi, rbp",
                "jmp {body}",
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
            "lea r11, [", $size, " + {padding}]; mov rax, [rip + heapfit_recorder_thread@GOTTPOFF];",
            "cmp r11, fs:[rax]; jae {slow};"
        )
    };
    (@pay $size:literal) => { concat!(gate_tests!(@peek $size), "sub fs:[rax], r11;") };
    (@found) => { "cmp qword ptr [rip + {next} + {at}], 1; jbe {slow};" };
    (first) => { gate_tests!(@pay "rdi") };
    (second) => { gate_tests!(@pay "rsi") };
    (third) => { gate_tests!(@pay "rdx") };
    (product) => { concat!("mov r11, rdi; imul r11, rsi;", gate_tests!(@pay "r11")) };
    (block) => { "mov eax, edi; shr eax, 4; movzx eax, ax; lea r11, [rip + {filter}]; cmp byte ptr [r11 + rax], -1; jne {slow};" };
    (resize) => { concat!(gate_tests!(block), gate_tests!(second)) };
    (new) => { concat!(gate_tests!(@found), gate_tests!(@peek "rdi"), "and r11, [rip + {new_pays}]; sub fs:[rax], r11;") };
    (delete) => { concat!(gate_tests!(@found), gate_tests!(block)) };
}

macro_rules! gate_code {
    ($kind:ident) => {
        concat!(gate_tests!($kind), "jmp [rip + {next} + {at}]")
    };
}

#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer in the first word of the block that it points to.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags)) };
    pointer
}

/// A part of glibc's descriptor of this thread that has the stack's bounds in every version, and how far above the thread
/// pointer the stack's mapping can end.
pub fn descriptor_words() -> (Range<usize>, Range<usize>) {
    (thread_pointer()..thread_pointer() + 0x800, 0x800..0x2000)
}

#[inline(always)]
pub fn thread_offset() -> usize {
    let offset;
    // SAFETY: this reads a word that the loader has filled in and never changes.
    unsafe {
        asm!("mov {}, [rip + heapfit_recorder_thread@GOTTPOFF]", out(reg) offset,
            options(pure, nomem, nostack, preserves_flags));
    }
    offset
}

#[inline(always)]
pub fn prefetch_for_writing<T>(place: &T) {
    // SAFETY: a prefetch has no effect but on the cache.
    unsafe { asm!("prefetchw [{}]", in(reg) place, options(readonly, nostack, preserves_flags)) };
}

/// # Safety
/// As the system call's manual says.
pub unsafe fn system_call(number: libc::c_long, [a, b, c, d, e, f]: [usize; 6]) -> isize {
    let result;
    // SAFETY: the caller vouches for the call, and these are the registers that the kernel reads and changes.
    unsafe {
        asm!("syscall", inlateout("rax") number as isize => result,
            in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
            lateout("rcx") _, lateout("r11") _, options(nostack));
    }
    result
}
