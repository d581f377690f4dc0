//! The aarch64 entry stubs. `hint #34` is `bti c`.

use heapfit_runtime::process;

/// Exports `$name` as a jump to `$function`, with a `Caller` in two more registers.
macro_rules! export_with_caller {
    ($name:ident, after 1 => $function:path) => { crate::arch::export_with_caller!($name, "x1", "x2", $function); };
    ($name:ident, after 2 => $function:path) => { crate::arch::export_with_caller!($name, "x2", "x3", $function); };
    ($name:ident, after 3 => $function:path) => { crate::arch::export_with_caller!($name, "x3", "x4", $function); };
    ($name:ident, $stack:literal, $link:literal, $function:path) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name() {
            core::arch::naked_asm!(
                ".cfi_startproc", "hint #34", concat!("mov ", $stack, ", sp"), concat!("mov ", $link, ", x30"), "b {}",
                ".cfi_endproc", sym $function
            )
        }
    };
}

/// Exports a C++ operator. Unless `IN_CHARGE` is set and the call succeeds, the stub goes on in `forward`.
/// No frame of ours is left for an exception to pass through.
macro_rules! export_operator {
    (@stub $symbol:literal, $operator:path, $function:path, $($line:literal),*) => {
        #[unsafe(naked)]
        #[unsafe(export_name = $symbol)]
        unsafe extern "C" fn stub() {
            core::arch::naked_asm!(
                ".cfi_startproc", "hint #34", "adrp x9, {in_charge}", "ldrb w9, [x9, :lo12:{in_charge}]", "cbz w9, 2f",
                $($line,)*
                "2: adrp x9, {operator}", "add x9, x9, :lo12:{operator}", "b {forward}", ".cfi_endproc",
                in_charge = sym IN_CHARGE, operator = sym $operator, forward = sym forward, function = sym $function,
            )
        }
    };
    (@new $symbol:literal, $operator:path, $function:path, $arguments:literal) => {
        crate::arch::export_operator!(@stub $symbol, $operator, $function,
            "mov x10, sp", "stp x29, x30, [sp, #-48]!", ".cfi_def_cfa_offset 48", ".cfi_offset x29, -48",
            ".cfi_offset x30, -40", "mov x29, sp", "stp x0, x1, [sp, #16]", "str x2, [sp, #32]",
            $arguments, "bl {function}", "mov x9, x0",
            "ldp x0, x1, [sp, #16]", "ldr x2, [sp, #32]", "ldp x29, x30, [sp], #48", ".cfi_def_cfa_offset 0",
            ".cfi_restore x29", ".cfi_restore x30", "cbz x9, 2f", "mov x0, x9", "ret"
        );
    };
    (new $symbol:literal, $operator:path) => {
        crate::arch::export_operator!(@new $symbol, $operator, heapfit_runtime::process::malloc, "mov x1, x10; mov x2, x30");
    };
    (aligned_new $symbol:literal, $operator:path) => {
        crate::arch::export_operator!(@new $symbol, $operator, align, "mov x2, x0; mov x0, x1; mov x1, x2; mov x2, x10; mov x3, x30");
    };
    (delete $symbol:literal, $operator:path) => {
        crate::arch::export_operator!(@stub $symbol, $operator, crate::arch::own_free, "b {function}");
    };
}

/// Defines `forward`, which takes an operator in `x9` and does what `resolve` says, with the three arguments intact.
macro_rules! define_forward {
    () => {
        #[unsafe(naked)]
        unsafe extern "C" fn forward() {
            core::arch::naked_asm!(
                ".cfi_startproc",
                "stp x29, x30, [sp, #-48]!", ".cfi_def_cfa_offset 48", ".cfi_offset x29, -48", ".cfi_offset x30, -40",
                "mov x29, sp", "stp x0, x1, [sp, #16]", "str x2, [sp, #32]",
                "mov x0, x9", "add x1, sp, #16", "bl {resolve}", "mov x9, x0", "mov x16, x1",
                "ldp x0, x1, [sp, #16]", "ldr x2, [sp, #32]", "ldp x29, x30, [sp], #48", ".cfi_def_cfa_offset 0",
                ".cfi_restore x29", ".cfi_restore x30",
                "cbz x16, 2f", "br x16", "2: mov x0, x9", "ret",
                ".cfi_endproc",
                resolve = sym resolve,
            )
        }
    };
}

pub(crate) use {define_forward, export_operator, export_with_caller};

export_with_caller!(malloc, after 1 => process::malloc);

#[unsafe(no_mangle)]
pub unsafe extern "C" fn free(pointer: *mut core::ffi::c_void) {
    // SAFETY: the program keeps C's contract.
    unsafe { process::free(pointer) }
}

/// The same under a name that no other module can replace.
pub unsafe extern "C" fn own_free(pointer: *mut core::ffi::c_void) {
    // SAFETY: the program keeps C++'s contract.
    unsafe { process::free(pointer) }
}
