//! The environment's variables.

use core::ffi::{CStr, c_char};
use heapfit_interpose::{Symbol, environment};

/// The top of the first thread's stack. Zero under another C library.
pub fn first_stack_top() -> usize {
    static STACK_END: Symbol = Symbol::next(c"__libc_stack_end");
    // SAFETY: it is a word that the dynamic linker has set, and that does not change.
    STACK_END.address().map_or(0, |end| unsafe { *(end as *const usize) })
}

/// The entries, without the null pointer that ends them. For start-up, before the program can change its environment.
fn slots() -> &'static mut [*const c_char] {
    let Some(first) = environment() else { return &mut [] };
    // SAFETY: the array ends in a null pointer. No other thread uses it at start-up, and callers hold one such slice at a time.
    unsafe { core::slice::from_raw_parts_mut(first, (0..).take_while(|&index| !(*first.add(index)).is_null()).count()) }
}

/// The variable's value at start-up, on the terms of `Variable::find`.
pub fn variable(name: &str) -> Option<&'static CStr> {
    Variable::find(name).map(|variable| variable.value)
}

/// Programs that set their title write over the environment's strings. They take the first and the last entry for the
/// ends of that room, so those two always stay among the kernel's strings.
pub struct Variable {
    index: usize,
    pub value: &'static CStr,
}

impl Variable {
    /// `None` if the variable is unset or empty, or the program runs with privileges that its caller lacks.
    pub fn find(name: &str) -> Option<Self> {
        // SAFETY: entries are C strings, and each comparison stops at the first byte that differs.
        unsafe {
            let is_named = |entry: &*const c_char| {
                name.bytes().chain(*b"=").enumerate().all(|(at, byte)| *entry.add(at) as u8 == byte)
            };
            let index = slots().iter().position(is_named)?;
            let value = CStr::from_ptr(slots()[index].add(name.len() + 1));
            (!value.is_empty() && libc::getauxval(libc::AT_SECURE) == 0).then_some(Self { index, value })
        }
    }

    pub fn is_on(name: &str) -> bool {
        let off =
            |value: &[u8]| [&b"0"[..], b"false", b"no", b"off"].iter().any(|word| word.eq_ignore_ascii_case(value));
        Self::find(name).is_some_and(|variable| !off(variable.value.to_bytes()))
    }

    /// Writes over the start of the entry. `name` is as long as the variable's.
    pub fn rename(self, name: &str) {
        // SAFETY: the kernel's strings are writable, and this one is longer than the name.
        unsafe { slots()[self.index].cast_mut().copy_from(name.as_ptr().cast(), name.len()) };
    }

    /// Puts `NAME=value\0` in the variable's place, or next to it if that is at an end. `setenv` would miss programs that
    /// read `main`'s third argument. Does nothing in an environment of under three entries.
    pub fn replace(self, entry: &'static mut [u8]) {
        if let slots @ [_, _, _, ..] = slots() {
            let inner = self.index.clamp(1, slots.len() - 2);
            slots[self.index] = slots[inner];
            slots[inner] = entry.as_mut_ptr().cast();
        }
    }
}
