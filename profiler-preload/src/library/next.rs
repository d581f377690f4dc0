//! The definitions that the program would use without this library.

use heapfit_interpose::Symbol;

pub static MALLOC: Symbol = Symbol::next(c"malloc");
pub static CALLOC: Symbol = Symbol::next(c"calloc");
pub static REALLOC: Symbol = Symbol::next(c"realloc");
pub static REALLOCARRAY: Symbol = Symbol::next(c"reallocarray");
pub static FREE: Symbol = Symbol::next(c"free");
pub static POSIX_MEMALIGN: Symbol = Symbol::next(c"posix_memalign");
pub static ALIGNED_ALLOC: Symbol = Symbol::next(c"aligned_alloc");
pub static MEMALIGN: Symbol = Symbol::next(c"memalign");
pub static VALLOC: Symbol = Symbol::next(c"valloc");
pub static PVALLOC: Symbol = Symbol::next(c"pvalloc");

/// The loader's pointer to `argc`, which the arguments and the environment follow. The main thread's frames end there.
pub static STACK_END: Symbol = Symbol::next(c"__libc_stack_end");

/// Whether all those are there that the gates jump to unchecked, as they are in any C library.
pub fn look_up() -> bool {
    [&MALLOC, &CALLOC, &REALLOC, &FREE, &POSIX_MEMALIGN, &ALIGNED_ALLOC, &MEMALIGN]
        .iter()
        .all(|it| it.address().is_some())
}

/// Calls a function that takes up to three words and returns at most one.
///
/// # Safety
/// The arguments are valid for that function.
#[inline(always)]
pub unsafe fn forward(symbol: &Symbol, [a, b, c]: [usize; 3]) -> Option<usize> {
    // SAFETY: words travel in registers, so a function does not notice those that it does not take.
    unsafe { symbol.function::<unsafe extern "C" fn(usize, usize, usize) -> usize>().map(|next| next(a, b, c)) }
}
