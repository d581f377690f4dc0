//! x86-64: the entry stubs, thread-local storage and system calls.

use super::thread::Thread;
use core::arch::{asm, global_asm};
pub use heapfit_interpose::arch::{Caller, Outcome};

pub const PAGE: usize = 4096;

/// Exports `$name`, which goes on in `$body: extern "C" fn(Caller, ...)` with up to three arguments.
macro_rules! export_with_caller {
    ($($name:ident => $body:path;)*) => {$(
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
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
    )*};
}

// Initial-exec storage, which stable Rust cannot declare. The other models can allocate on first use.
global_asm!(
    ".pushsection .tbss, \"awT\", @nobits",
    ".balign 16",
    ".globl heapfit_recorder_thread",
    ".hidden heapfit_recorder_thread",
    "heapfit_recorder_thread: .zero {size}",
    ".popsection",
    size = const size_of::<Thread>(),
);

/// The address of glibc's descriptor of this thread.
#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer in the first word of the block that it points to.
    unsafe { asm!("mov {}, fs:0", out(reg) pointer, options(pure, nomem, nostack, preserves_flags)) };
    pointer
}

/// Zero-filled when the thread starts.
#[inline(always)]
pub fn thread_storage() -> *const Thread {
    let offset: usize;
    // SAFETY: this reads a word that the loader has filled in and never changes.
    unsafe {
        asm!(
            "mov {}, [rip + heapfit_recorder_thread@GOTTPOFF]",
            out(reg) offset,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    thread_pointer().wrapping_add(offset) as *const Thread
}

#[inline(always)]
pub fn prefetch_for_writing<T>(place: &T) {
    // SAFETY: a prefetch has no effect but on the cache.
    unsafe { asm!("prefetchw [{}]", in(reg) place, options(readonly, nostack, preserves_flags)) };
}

/// Gives the result or the error number. Unlike libc's wrappers, this leaves `errno` alone, is no cancellation point
/// and cannot be interposed.
///
/// # Safety
/// As the system call's manual says.
pub unsafe fn system_call<const N: usize>(number: libc::c_long, given: [usize; N]) -> Result<usize, i32> {
    let argument = |index: usize| given.get(index).copied().unwrap_or(0);
    let result: isize;
    // SAFETY: the caller vouches for the call, and these are the registers that the kernel reads and changes.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") argument(0), in("rsi") argument(1), in("rdx") argument(2),
            in("r10") argument(3), in("r8") argument(4), in("r9") argument(5),
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    if (-4095..0).contains(&result) { Err(-result as i32) } else { Ok(result as usize) }
}
