//! C++'s `operator new` and `operator delete`.
//!
//! Ours serve a request directly. When that fails, the C++ library's own operator takes over: it asks `malloc` again,
//! runs the new-handler and throws. If the program or one of its libraries replaces any operator, all of ours only pass
//! the call on, so that the program's stay in charge as the standard describes.
//!
//! A program that starts without any C++ library has ours withdrawn before it loads a plugin. The plugin then binds to
//! the operators that it would have had, which may be its own. They stay only while it loads plugins in which the
//! config names call sites, since those may be calls of `new`.

use crate::{
    arch::{define_forward, export_operator},
    c::align,
};
use core::{
    ffi::CStr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use heapfit_interpose::{Module, Symbol, arch::Outcome};
use heapfit_runtime::{os::fatal, process};

define_forward!();

static IN_CHARGE: AtomicBool = AtomicBool::new(false);

static DECIDED: AtomicBool = AtomicBool::new(false);

const CPP_LIBRARIES: [&[u8]; 3] = [b"libstdc++.so.6", b"libc++.so.1", b"libc++abi.so.1"];

struct Operator {
    next: Symbol,
    /// For a process that started without a C++ library.
    stand_in: StandIn,
}

#[derive(Clone, Copy)]
enum StandIn {
    New { aligned: bool, throws: bool },
    Delete,
}

macro_rules! operators {
    ($($name:ident: $kind:ident $symbol:literal $c_name:literal $stand_in:expr;)*) => {
        $(
            static $name: Operator = Operator { next: Symbol::next($c_name), stand_in: $stand_in };
            const _: () = { export_operator!($kind $symbol, $name); };
        )*
        static OPERATORS: &[&Operator] = &[$(&$name),*];
        static WITHDRAWN: &[(&CStr, Option<usize>)] = &[$(($c_name, None)),*];
    };
}

use StandIn::{Delete, New};

operators! {
    NEW: new "_Znwm" c"_Znwm" New { aligned: false, throws: true };
    NEW_ARRAY: new "_Znam" c"_Znam" New { aligned: false, throws: true };
    NEW_NOTHROW: new "_ZnwmRKSt9nothrow_t" c"_ZnwmRKSt9nothrow_t" New { aligned: false, throws: false };
    NEW_ARRAY_NOTHROW: new "_ZnamRKSt9nothrow_t" c"_ZnamRKSt9nothrow_t" New { aligned: false, throws: false };
    NEW_ALIGNED: aligned_new "_ZnwmSt11align_val_t" c"_ZnwmSt11align_val_t" New { aligned: true, throws: true };
    NEW_ARRAY_ALIGNED: aligned_new "_ZnamSt11align_val_t" c"_ZnamSt11align_val_t" New { aligned: true, throws: true };
    NEW_ALIGNED_NOTHROW: aligned_new "_ZnwmSt11align_val_tRKSt9nothrow_t" c"_ZnwmSt11align_val_tRKSt9nothrow_t"
        New { aligned: true, throws: false };
    NEW_ARRAY_ALIGNED_NOTHROW: aligned_new "_ZnamSt11align_val_tRKSt9nothrow_t" c"_ZnamSt11align_val_tRKSt9nothrow_t"
        New { aligned: true, throws: false };
    DELETE: delete "_ZdlPv" c"_ZdlPv" Delete;
    DELETE_ARRAY: delete "_ZdaPv" c"_ZdaPv" Delete;
    DELETE_SIZED: delete "_ZdlPvm" c"_ZdlPvm" Delete;
    DELETE_ARRAY_SIZED: delete "_ZdaPvm" c"_ZdaPvm" Delete;
    DELETE_NOTHROW: delete "_ZdlPvRKSt9nothrow_t" c"_ZdlPvRKSt9nothrow_t" Delete;
    DELETE_ARRAY_NOTHROW: delete "_ZdaPvRKSt9nothrow_t" c"_ZdaPvRKSt9nothrow_t" Delete;
    DELETE_ALIGNED: delete "_ZdlPvSt11align_val_t" c"_ZdlPvSt11align_val_t" Delete;
    DELETE_ARRAY_ALIGNED: delete "_ZdaPvSt11align_val_t" c"_ZdaPvSt11align_val_t" Delete;
    DELETE_SIZED_ALIGNED: delete "_ZdlPvmSt11align_val_t" c"_ZdlPvmSt11align_val_t" Delete;
    DELETE_ARRAY_SIZED_ALIGNED: delete "_ZdaPvmSt11align_val_t" c"_ZdaPvmSt11align_val_t" Delete;
    DELETE_ALIGNED_NOTHROW: delete "_ZdlPvSt11align_val_tRKSt9nothrow_t" c"_ZdlPvSt11align_val_tRKSt9nothrow_t" Delete;
    DELETE_ARRAY_ALIGNED_NOTHROW: delete "_ZdaPvSt11align_val_tRKSt9nothrow_t" c"_ZdaPvSt11align_val_tRKSt9nothrow_t"
        Delete;
}

/// The operators that the plugin at this path, and all later ones, are not to find.
pub fn withdrawn(path: &[u8]) -> &'static [(&'static CStr, Option<usize>)] {
    if NEW.next.address().is_none() && !process::has_site_pools_in(path) { WITHDRAWN } else { &[] }
}

/// Whether our operators may serve requests, which they may not if the program has its own.
fn may_take_charge() -> bool {
    let next_allocator = Symbol::next(c"malloc").module();
    let is_standard = |module: Module| Some(module) == next_allocator || CPP_LIBRARIES.contains(&module.file_name());
    let is_first = |name| Module::first_past_recorder(name).is_some_and(Module::is_own);
    // A program with a `malloc` of its own, or with another one preloaded ahead of ours, may mix it with `new`.
    process::serves()
        && [c"malloc", c"free"].into_iter().chain(OPERATORS.iter().map(|operator| operator.next.name)).all(is_first)
        && OPERATORS.iter().all(|operator| operator.next.module().is_none_or(is_standard))
}

/// What an operator that has not served its call does with it.
extern "C" fn resolve(operator: &Operator, &[first, second]: &[usize; 2]) -> Outcome {
    if !DECIDED.load(Relaxed) {
        IN_CHARGE.store(may_take_charge(), Relaxed);
        DECIDED.store(true, Relaxed);
        let ours = Symbol::own(operator.next.name).address();
        if let Some(ours) = ours.filter(|_| IN_CHARGE.load(Relaxed)) {
            return Outcome::jumps_to(ours);
        }
    }
    if let Some(next) = operator.next.address() {
        return Outcome::jumps_to(next);
    }
    // The program started without a C++ library.
    let New { aligned, throws } = operator.stand_in else { return Outcome::jumps_to(libc::free as *const () as usize) };
    // SAFETY: any size and alignment may be asked for.
    let block = unsafe { if aligned { libc::memalign(second, first) } else { libc::malloc(first) } };
    // SAFETY: the caller's C++ library stays while it runs. Another thread would have to unload a module at the very
    // moment at which memory has run out, and without the search this call could only abort.
    match block.is_null().then(|| unsafe { operator.next.address_anywhere() }) {
        Some(Some(thrower)) => Outcome::jumps_to(thrower),
        Some(None) if throws => {
            fatal(format_args!("operator new cannot allocate {first} bytes, and no C++ library is loaded to throw"))
        }
        _ => Outcome::returns(block as usize),
    }
}
