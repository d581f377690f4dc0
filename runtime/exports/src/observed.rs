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
                let Some(next) = NEXT.get(number as usize).and_then(next) else {
                    Errno(libc::ENOSYS).set();
                    return Outcome::returns(if stringify!($name).ends_with("open") { 0 } else { usize::MAX });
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
    __register_atfork => on_atfork,
    prctl => on_prctl,
    syscall => on_syscall,
    mlockall => on_mlockall,
    munlockall => on_munlockall,
    setrlimit => on_setrlimit,
    setrlimit64 => on_setrlimit,
    prlimit => on_prlimit,
    prlimit64 => on_prlimit,
    // The kernel refuses these two to a process with several threads.
    unshare => alone,
    setns => alone,
    // glibc makes these on every thread that it knows of, and no other may keep the old rights.
    setuid => alone,
    seteuid => alone,
    setreuid => alone,
    setresuid => alone,
    setgid => alone,
    setegid => alone,
    setregid => alone,
    setresgid => alone,
    setgroups => alone,
    initgroups => alone,
    capset => alone,
    // These make a process that no fork handler sees.
    _Fork => after_interruption,
    clone => after_interruption,
}

/// Before glibc 2.34, `dlopen` is in a library that may come only with a module which glibc itself has loaded.
fn next(symbol: &Symbol) -> Option<usize> {
    // SAFETY: that library stays while its user runs. glibc hardly ever unloads its own modules, and in a program that
    // started without `dlopen` no one else can.
    symbol.address().or_else(|| unsafe { symbol.address_anywhere() })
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
    load(call, call.arguments[0], call.arguments[1])
}

fn on_dlmopen(call: Call<'_>) -> Outcome {
    load(call, call.arguments[1], call.arguments[2])
}

/// The loader searches the paths of the module that calls it, which therefore must not be this one.
fn load(call: Call<'_>, path: usize, flags: usize) -> Outcome {
    // SAFETY: the program passes null or a C string.
    let path = if path == 0 { c"" } else { unsafe { CStr::from_ptr(path as *const _) } };
    process::prepare_to_load(flags as c_int & libc::RTLD_DEEPBIND != 0, cpp::withdrawn(path.to_bytes()));
    call.hand_over()
}

/// Afterwards the runtime forgets the call sites that were identified: their module may be gone.
fn on_dlclose(call: Call<'_>) -> Outcome {
    let result = call.make();
    process::forget_sites();
    Outcome::returns(result)
}

fn on_atfork(call: Call<'_>) -> Outcome {
    process::register_fork_handlers();
    call.hand_over()
}

fn on_prctl(call: Call<'_>) -> Outcome {
    before_prctl(call.arguments[0]);
    call.hand_over()
}

/// A program without privileges has to give up new ones before it can install a seccomp filter, by whichever call.
fn before_prctl(option: usize) {
    if matches!(option as c_int, libc::PR_SET_NO_NEW_PRIVS | libc::PR_SET_SECCOMP) {
        enter_sandbox();
    }
}

fn enter_sandbox() {
    process::without_background_thread(os::enter_sandbox);
}

fn alone(call: Call<'_>) -> Outcome {
    Outcome::returns(process::without_background_thread(|| call.make()))
}

fn after_interruption(call: Call<'_>) -> Outcome {
    process::interrupt_background_thread();
    call.hand_over()
}

/// The kernel refuses the call if more is mapped than may be locked, so unused address space goes first.
fn on_mlockall(call: Call<'_>) -> Outcome {
    let was_locked = process::set_locked(true);
    let result = call.make();
    if result as c_int != 0 {
        process::set_locked(was_locked);
    }
    Outcome::returns(result)
}

fn on_munlockall(call: Call<'_>) -> Outcome {
    process::set_locked(false);
    call.hand_over()
}

fn on_setrlimit(call: Call<'_>) -> Outcome {
    change_limit(call, call.arguments[0])
}

fn on_prlimit(call: Call<'_>) -> Outcome {
    if call.arguments[2] == 0 { call.hand_over() } else { change_limit(call, call.arguments[1]) }
}

fn change_limit(call: Call<'_>, resource: usize) -> Outcome {
    let result = call.make();
    process::note_limit(resource as u32);
    Outcome::returns(result)
}

fn on_syscall(call: Call<'_>) -> Outcome {
    let &[number, first, _, third, ..] = call.arguments;
    match number as c_long {
        libc::SYS_prctl => before_prctl(first),
        // libseccomp probes the kernel with calls that name no filter.
        libc::SYS_seccomp if first as u32 == libc::SECCOMP_SET_MODE_FILTER && third != 0 => enter_sandbox(),
        #[cfg(target_arch = "x86_64")]
        libc::SYS_fork => return after_interruption(call),
        libc::SYS_clone | libc::SYS_clone3 => return after_interruption(call),
        // A main thread that ends this way leaves the process to its other threads.
        libc::SYS_exit => return after_interruption(call),
        libc::SYS_unshare
        | libc::SYS_setns
        | libc::SYS_capset
        | libc::SYS_setuid
        | libc::SYS_setgid
        | libc::SYS_setreuid
        | libc::SYS_setregid
        | libc::SYS_setresuid
        | libc::SYS_setresgid
        | libc::SYS_setgroups => return alone(call),
        libc::SYS_mlockall => return on_mlockall(call),
        libc::SYS_munlockall => return on_munlockall(call),
        _ => {}
    }
    call.hand_over()
}
