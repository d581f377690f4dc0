//! The x86-64 entry stubs.

pub use super::fast::free;

/// Exports `$name` as a jump to `$function`, with a `Caller` as one more argument, in `$register`.
macro_rules! export_with_caller {
    ($name:ident, after 1 => $function:path) => { crate::arch::export_with_caller!($name, "rsi", $function); };
    ($name:ident, after 2 => $function:path) => { crate::arch::export_with_caller!($name, "rdx", $function); };
    ($name:ident, after 3 => $function:path) => { crate::arch::export_with_caller!($name, "rcx", $function); };
    ($name:ident, $register:literal, $function:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc", concat!("mov ", $register, ", rsp"), "jmp {}", ".cfi_endproc", sym $function
            )
        }
    };
}

/// Exports a C++ operator. Unless `IN_CHARGE` is set and the call succeeds, the stub goes on in `forward`.
/// No frame of ours is left for an exception to pass through.
macro_rules! export_operator {
    (@stub $symbol:literal, $body:expr) => {
        #[unsafe(naked)]
        #[unsafe(export_name = $symbol)]
        unsafe extern "C" fn stub() {
            $body
        }
    };
    (new $symbol:literal, $operator:path) => {
        crate::arch::export_operator!(@stub $symbol, crate::arch::fast::malloc_asm!(
            "cmp byte ptr [rip + {in_charge}], 0", "je 2f", crate::arch::fast::pop_block!(),
            "3: 4: mov rsi, rsp", "push rdi", ".cfi_adjust_cfa_offset 8", "call {malloc}", "pop rdi",
            ".cfi_adjust_cfa_offset -8", "test rax, rax", "jz 2f", "ret",
            "2: lea rax, [rip + {operator}]", "jmp {forward}";
            in_charge = sym IN_CHARGE, malloc = sym heapfit_runtime::process::malloc,
            operator = sym $operator, forward = sym forward,
        ));
    };
    (aligned_new $symbol:literal, $operator:path) => {
        crate::arch::export_operator!(@stub $symbol, core::arch::naked_asm!(
            ".cfi_startproc", "cmp byte ptr [rip + {in_charge}], 0", "je 2f",
            "mov rdx, rsp", "push rdi", ".cfi_adjust_cfa_offset 8", "push rsi", ".cfi_adjust_cfa_offset 8", "push rdx",
            ".cfi_adjust_cfa_offset 8", "xchg rdi, rsi", "call {align}", "pop rdx", ".cfi_adjust_cfa_offset -8",
            "pop rsi", ".cfi_adjust_cfa_offset -8", "pop rdi", ".cfi_adjust_cfa_offset -8", "test rax, rax", "jz 2f", "ret",
            "2: lea rax, [rip + {operator}]", "jmp {forward}", ".cfi_endproc",
            in_charge = sym IN_CHARGE, align = sym align,
            operator = sym $operator, forward = sym forward,
        ));
    };
    (delete $symbol:literal, $operator:path) => {
        crate::arch::export_operator!(@stub $symbol, crate::arch::fast::free_asm!(
            "cmp byte ptr [rip + {in_charge}], 0", "je 2f"; "lea rax, [rip + {operator}]", "jmp {forward}";
            in_charge = sym IN_CHARGE, operator = sym $operator, forward = sym forward,
        ));
    };
}

/// Defines `forward`, which takes an operator in `rax` and does what `resolve` says, with the three arguments intact.
macro_rules! define_forward {
    () => {
        #[unsafe(naked)]
        unsafe extern "C" fn forward() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                "push rdx", ".cfi_adjust_cfa_offset 8",
                "push rsi", ".cfi_adjust_cfa_offset 8",
                "push rdi", ".cfi_adjust_cfa_offset 8",
                "mov rdi, rax",
                "mov rsi, rsp",
                "call {resolve}",
                "mov r11, rdx",
                "pop rdi", ".cfi_adjust_cfa_offset -8",
                "pop rsi", ".cfi_adjust_cfa_offset -8",
                "pop rdx", ".cfi_adjust_cfa_offset -8",
                "test r11, r11", "jz 2f", "jmp r11", "2: ret",
                ".cfi_endproc",
                resolve = sym resolve,
            )
        }
    };
}

pub(crate) use {define_forward, export_operator, export_with_caller};
