//! The commonest case of `malloc` and of `free` on x86-64, by hand. They do what `process::malloc` and `process::free`
//! start with, and leave every other case to the runtime's functions.
//!
//! The compiler's versions have a third more instructions, as it folds no atomic load into its use, and `malloc` would need
//! a further jump to learn its return address.

/// Returns a block for the size in `rdi`. Otherwise goes on at label 3 with the latch in `rdx` if that does not admit the
/// size, or at label 4. The other argument registers are overwritten.
macro_rules! pop_block {
    () => {
        "mov rax, qword ptr [rip + heapfit_thread@GOTTPOFF]
        mov rdx, qword ptr fs:[rax]
        mov byte ptr [rdx + {busy}], 1
        cmp rdi, qword ptr [rdx + {plain_limit}]
        jae 3f
        lea eax, [rdi + 7]
        shr eax, 3
        lea rcx, [rip + {classes}]
        movzx ecx, byte ptr [rcx + rax]
        shl ecx, {cache_bits}
        mov r8, qword ptr [rdx + rcx + {top}]
        cmp r8, qword ptr [rdx + rcx + {floor}]
        je 4f
        mov rax, qword ptr [r8 - 8]
        sub r8, 8
        mov qword ptr [rdx + rcx + {top}], r8
        mov byte ptr [rdx + {busy}], 0
        ret"
    };
}

/// Assembly with the operands that `pop_block` names.
macro_rules! malloc_asm {
    ($($line:expr),* ; $($operands:tt)*) => {
        core::arch::naked_asm!(
            ".cfi_startproc", $($line,)* ".cfi_endproc", ".p2align 6",
            busy = const heapfit_runtime::process::layout::BUSY,
            plain_limit = const heapfit_runtime::process::layout::PLAIN_LIMIT,
            cache_bits = const heapfit_runtime::process::layout::CACHE_BITS,
            top = const heapfit_runtime::process::layout::FIRST_BIN + heapfit_runtime::process::layout::TOP,
            floor = const heapfit_runtime::process::layout::FIRST_BIN + heapfit_runtime::process::layout::FLOOR,
            classes = sym heapfit_runtime::process::layout::CLASS_TABLE,
            $($operands)*
        )
    };
}

/// Assembly that runs these lines, and then frees the block in `rdi` and returns. Label 2 starts the lines after the `;`.
macro_rules! free_asm {
    ($($line:expr),* ; $($last:expr),* ; $($operands:tt)*) => {
        core::arch::naked_asm!(
            ".cfi_startproc", $($line,)*
            "mov rax, qword ptr [rip + heapfit_thread@GOTTPOFF]
            mov rsi, qword ptr fs:[rax]
            mov byte ptr [rsi + {busy}], 1
            mov rax, rdi
            shr rax, {unit_bits}
            sub rax, qword ptr [rip + {map} + {first_unit}]
            cmp rax, qword ptr [rsi + {units}]
            jae {elsewhere}
            mov rdx, qword ptr [rip + {map} + {entries}]
            mov rdx, qword ptr [rdx + 8 * rax]
            test rdx, rdx
            jz {elsewhere}
            movzx ecx, word ptr [rdx + {bin}]
            mov rax, qword ptr [rsi + 8 * rcx + {caches} + {top}]
            mov r8, qword ptr [rsi + 8 * rcx + {caches} + {remote_limit}]
            cmp rsi, qword ptr [rdx + {owner}]
            cmove r8, qword ptr [rsi + 8 * rcx + {caches} + {limit}]
            cmp rax, r8
            jae {past_cache}
            cmp rdi, qword ptr [rax - 8]
            je {again}
            mov qword ptr [rax], rdi
            add rax, 8
            mov qword ptr [rsi + 8 * rcx + {caches} + {top}], rax
            dec dword ptr [rsi + {countdown}]
            jz 3f
            mov byte ptr [rsi + {busy}], 0
            ret
            3: mov rdi, rsi
            jmp {finish}
            2:",
            $($last,)* ".cfi_endproc", ".p2align 6",
            busy = const heapfit_runtime::process::layout::BUSY,
            units = const heapfit_runtime::process::layout::UNITS,
            countdown = const heapfit_runtime::process::layout::COUNTDOWN,
            caches = const heapfit_runtime::process::layout::CACHES,
            top = const heapfit_runtime::process::layout::TOP,
            limit = const heapfit_runtime::process::layout::LIMIT,
            remote_limit = const heapfit_runtime::process::layout::REMOTE_LIMIT,
            unit_bits = const heapfit_runtime::process::layout::UNIT_BITS,
            first_unit = const heapfit_runtime::process::layout::FIRST_UNIT,
            entries = const heapfit_runtime::process::layout::ENTRIES,
            bin = const heapfit_runtime::process::layout::BIN,
            owner = const heapfit_runtime::process::layout::OWNER,
            map = sym heapfit_runtime::process::layout::MAP,
            elsewhere = sym heapfit_runtime::process::layout::free_elsewhere,
            past_cache = sym heapfit_runtime::process::layout::free_past_cache,
            again = sym heapfit_runtime::process::layout::free_again,
            finish = sym heapfit_runtime::process::layout::finish,
            $($operands)*
        )
    };
}

pub(crate) use {free_asm, malloc_asm, pop_block};

#[unsafe(naked)]
#[unsafe(no_mangle)]
unsafe extern "C" fn malloc() {
    malloc_asm!(
        pop_block!(), "3: mov rsi, rsp", "jmp {by_context}", "4: mov rsi, rsp", "jmp {refill}";
        by_context = sym heapfit_runtime::process::layout::allocate_by_context,
        refill = sym heapfit_runtime::process::layout::refill_class,
    )
}

#[unsafe(naked)]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn free(pointer: *mut core::ffi::c_void) {
    free_asm!(;;)
}
