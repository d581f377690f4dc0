//! Functions of the C library that the allocator has to know about. Each call is passed on unchanged.

use crate::cpp;
use core::ffi::{CStr, c_int, c_long};
use heapfit_interpose::{
    Symbol,
    arch::{Caller, Outcome},
    export_detour,
};
use heapfit_runtime::{
    os::{self, Errno},
    process,
};

type Arguments = [usize; 6];

macro_rules! observe {
    ($($name:ident => $handler:ident,)*) => {
        #[allow(non_camel_case_types)]
        enum Number { $($name,)* }

        static NEXT: [Symbol; [$(Number::$name,)*].len()] = [$(
            match CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => Symbol::next(name),
                Err(_) => unreachable!(),
            },
        )*];

        $(const _: () = {
            extern "C" fn handle(_: Caller, arguments: &Arguments, number: u32) -> Outcome {
                let Some(next) = NEXT.get(number as usize).and_then(Symbol::address) else {
                    Errno(libc::ENOSYS).set();
                    return Outcome::returns(usize::MAX);
                };
                $handler(Call { next, arguments })
            }
            export_detour!($name, handle, Number::$name as u32);
        };)*
    };
}

observe! {
    dlopen => on_dlopen,
    dlmopen => on_dlmopen,
    dlclose => on_dlclose,
    prctl => on_prctl,
    syscall => on_syscall,
}

#[derive(Clone, Copy)]
struct Call<'a> {
    next: usize,
    arguments: &'a Arguments,
}

impl Call<'_> {
    /// The function then sees the program's own return address and stack.
    fn hand_over(self) -> Outcome {
        Outcome::jumps_to(self.next)
    }

    /// Only for a function that takes at most six integers, and neither throws nor minds who calls it.
    fn make(self) -> usize {
        let [a, b, c, d, e, f] = *self.arguments;
        // SAFETY: these are the program's own arguments. They travel in registers, also to a variadic function, which
        // does not notice those that it does not take.
        unsafe { core::mem::transmute::<usize, unsafe extern "C" fn(usize, ...) -> usize>(self.next)(a, b, c, d, e, f) }
    }
}

fn on_dlopen(call: Call<'_>) -> Outcome {
    load(call, call.arguments[1])
}

fn on_dlmopen(call: Call<'_>) -> Outcome {
    load(call, call.arguments[2])
}

/// The loader searches the paths of the module that calls it, which therefore must not be this one.
fn load(call: Call<'_>, flags: usize) -> Outcome {
    process::prepare_to_load(flags as c_int & libc::RTLD_DEEPBIND != 0, cpp::withdrawn());
    call.hand_over()
}

/// Afterwards the runtime forgets the call sites that were identified: their module may be gone.
fn on_dlclose(call: Call<'_>) -> Outcome {
    let result = call.make();
    process::forget_sites();
    Outcome::returns(result)
}

fn on_prctl(call: Call<'_>) -> Outcome {
    before_prctl(call.arguments[0]);
    call.hand_over()
}

/// A program without privileges has to give up new ones before it can install a seccomp filter, by whichever call.
fn before_prctl(option: usize) {
    if matches!(option as c_int, libc::PR_SET_NO_NEW_PRIVS | libc::PR_SET_SECCOMP) {
        os::enter_sandbox();
    }
}

fn on_syscall(call: Call<'_>) -> Outcome {
    let &[number, first, _, third, ..] = call.arguments;
    match number as c_long {
        libc::SYS_prctl => before_prctl(first),
        // libseccomp probes the kernel with calls that name no filter.
        libc::SYS_seccomp if first as u32 == libc::SECCOMP_SET_MODE_FILTER && third != 0 => os::enter_sandbox(),
        _ => {}
    }
    call.hand_over()
}
