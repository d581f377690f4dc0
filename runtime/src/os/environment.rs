//! The environment, which may be needed before the C library has set `environ`.

use core::ffi::{CStr, c_char};

unsafe extern "C" {
    static environ: *mut *const c_char;
    /// Where the kernel put `argc`. The arguments and the environment follow it.
    static __libc_stack_end: *mut usize;
}

pub fn first_stack_top() -> usize {
    // SAFETY: the dynamic linker has set it, and it does not change.
    unsafe { __libc_stack_end as usize }
}

pub struct Variable {
    slot: *mut *const c_char,
    pub value: &'static CStr,
}

impl Variable {
    /// `None` if the variable is unset or empty, or the program runs with privileges that its caller lacks.
    pub fn find(name: &str) -> Option<Self> {
        // SAFETY: this runs at start-up, before the program can change its environment: a null-terminated array of C
        // strings, found through `environ` or behind `argc` and the null-terminated arguments.
        unsafe {
            if libc::getauxval(libc::AT_SECURE) != 0 {
                return None;
            }
            let mut slot = if environ.is_null() { __libc_stack_end.add(*__libc_stack_end + 2).cast() } else { environ };
            while !(*slot).is_null() {
                let entry = *slot;
                let starts_with = name.bytes().chain(*b"=").enumerate().all(|(at, byte)| *entry.add(at) as u8 == byte);
                if starts_with {
                    let value = CStr::from_ptr(entry.add(name.len() + 1));
                    return (!value.is_empty()).then_some(Self { slot, value });
                }
                slot = slot.add(1);
            }
        }
        None
    }

    pub fn is_on(name: &str) -> bool {
        let off =
            |value: &[u8]| [&b"0"[..], b"false", b"no", b"off"].iter().any(|word| word.eq_ignore_ascii_case(value));
        Self::find(name).is_some_and(|variable| !off(variable.value.to_bytes()))
    }

    /// Puts `NAME=value\0` in the variable's place. `setenv` would miss programs that read `main`'s third argument.
    pub fn replace(self, entry: &'static mut [u8]) {
        // SAFETY: the slot is part of the environment, which no other thread uses at start-up.
        unsafe { *self.slot = entry.as_mut_ptr().cast() };
    }
}
