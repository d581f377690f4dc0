//! C++'s `operator new` and `operator delete`.
//!
//! Where the next `new` is a wrapper of `malloc`, as libstdc++'s is, it stays in charge, and is only preceded by a hint
//! that gives the inner call the outer one's site. Where it belongs to the allocator itself, as jemalloc's does, it
//! would bypass `malloc`, so `malloc` and `free` stand in for it until an allocation fails. They also stand in where
//! C++ only arrives later, with a plugin. Either way no frame of this library is on the stack when something throws.

use super::{
    arch::{Caller, Outcome},
    followed::{FILTER, NEW_PAYS},
    malloc::{on_aligned_alloc, on_free, on_malloc},
    next::MALLOC,
    thread::{Call, Thread},
};
use core::{
    ffi::CStr,
    sync::atomic::{AtomicU8, Ordering::Relaxed},
};
use heapfit_interpose::{Module, Symbol, define_detour};

macro_rules! operators {
    ($($name:ident => $kind:ident $handler:ident,)*) => {
        #[allow(non_camel_case_types)]
        enum Number { $($name,)* }

        static SYMBOLS: [Symbol; [$(Number::$name,)*].len()] = [$(
            match CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => Symbol::next(name),
                Err(_) => unreachable!(),
            },
        )*];

        $(const _: () = {
            define_detour!(slow, $handler, Number::$name as u32);
            export_gate!($name => slow, $kind, SYMBOLS, Number::$name as usize * size_of::<Symbol>());
        };)*
    };
}

operators! {
    _Znwm => new on_new,
    _Znam => new on_new,
    _ZnwmRKSt9nothrow_t => new on_new,
    _ZnamRKSt9nothrow_t => new on_new,
    _ZnwmSt11align_val_t => new on_aligned_new,
    _ZnamSt11align_val_t => new on_aligned_new,
    _ZnwmSt11align_val_tRKSt9nothrow_t => new on_aligned_new,
    _ZnamSt11align_val_tRKSt9nothrow_t => new on_aligned_new,
    _ZdlPv => delete on_delete,
    _ZdaPv => delete on_delete,
    _ZdlPvm => delete on_delete,
    _ZdaPvm => delete on_delete,
    _ZdlPvRKSt9nothrow_t => delete on_delete,
    _ZdaPvRKSt9nothrow_t => delete on_delete,
    _ZdlPvSt11align_val_t => delete on_delete,
    _ZdaPvSt11align_val_t => delete on_delete,
    _ZdlPvmSt11align_val_t => delete on_delete,
    _ZdaPvmSt11align_val_t => delete on_delete,
    _ZdlPvSt11align_val_tRKSt9nothrow_t => delete on_delete,
    _ZdaPvSt11align_val_tRKSt9nothrow_t => delete on_delete,
}

/// Whether the next `new` is a wrapper of `malloc`.
fn new_is_wrapper() -> bool {
    const UNKNOWN: u8 = 2;
    static ANSWER: AtomicU8 = AtomicU8::new(UNKNOWN);
    if ANSWER.load(Relaxed) == UNKNOWN {
        let new = SYMBOLS[Number::_Znwm as usize].module();
        // A sanitizer's operators are left in charge too, since it checks that each block is freed in the right way.
        let is_wrapper = new.is_some_and(|new| Some(new) != MALLOC.module() || new.is_sanitizer());
        // heapfit's runtime only wraps `malloc` too in a program that has any operator of its own.
        let is_replaced = |operator: &Symbol| !Symbol::first(operator.name).module().is_some_and(Module::is_own);
        let stands_back = new.is_some_and(|new| new.file_name() == b"libheapfit.so") && SYMBOLS.iter().any(is_replaced);
        NEW_PAYS.store(if is_wrapper || stands_back { 0 } else { usize::MAX }, Relaxed);
        // From here on the gates can jump to them.
        SYMBOLS.iter().for_each(|operator| _ = operator.address());
        ANSWER.store(is_wrapper.into(), Relaxed);
    }
    ANSWER.load(Relaxed) == 1
}

fn wrapper(number: u32) -> Option<usize> {
    SYMBOLS.get(number as usize).filter(|_| new_is_wrapper())?.address()
}

extern "C" fn on_new(caller: Caller, &[size, ..]: &[usize; 6], number: u32) -> Outcome {
    new(caller, size, 0, number)
}

extern "C" fn on_aligned_new(caller: Caller, &[size, alignment, ..]: &[usize; 6], number: u32) -> Outcome {
    new(caller, size, alignment, number)
}

#[inline(always)]
fn new(caller: Caller, size: usize, alignment: usize, number: u32) -> Outcome {
    // SAFETY: this is still within the caller's call.
    let site = unsafe { caller.site() };
    if let Some(wrapper) = wrapper(number) {
        let thread = Thread::current();
        thread.hint.set(thread.outermost(Call { caller, site, size, alignment }));
        return Outcome::jumps_to(wrapper);
    }
    match if alignment == 0 { on_malloc(caller, size) } else { on_aligned_alloc(caller, alignment, size) } {
        0 => SYMBOLS.get(number as usize).and_then(real).map_or(Outcome::returns(0), Outcome::jumps_to),
        block => Outcome::returns(block),
    }
}

/// The operator that knows the new-handler and can throw. A plugin's is in the plugin's own scope.
#[cold]
fn real(operator: &Symbol) -> Option<usize> {
    // SAFETY: the caller's C++ library stays while it runs. Another thread would have to unload a module at the very
    // moment at which memory has run out, and without the search this call could only crash.
    operator.address().or_else(|| unsafe { operator.address_anywhere() })
}

unsafe extern "C" fn on_delete(_: Caller, &[block, ..]: &[usize; 6], number: u32) -> Outcome {
    if let Some(wrapper) = wrapper(number) {
        return Outcome::jumps_to(wrapper);
    }
    // SAFETY: `malloc` stood in for the `new` that made the block, or that `new` was the allocator's own.
    unsafe { on_free(block) };
    Outcome::returns(0)
}
