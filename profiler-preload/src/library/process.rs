//! The calls that change what the recorder may do or see: those that install a seccomp filter, and those that start a
//! program. All are passed on unchanged.

use super::{
    arch::{Caller, Outcome},
    confinement::{HAS_NO_CLOCK, IS_CONFINED},
    connect,
    recorder::Recorder,
};
use core::{
    ffi::c_int,
    sync::atomic::{Ordering::Relaxed, Ordering::SeqCst},
};
use heapfit_interpose::{Symbol, export_detour};

static PRCTL: Symbol = Symbol::next(c"prctl");
static SYSCALL: Symbol = Symbol::next(c"syscall");
static EXECVE: Symbol = Symbol::next(c"execve");
static EXECV: Symbol = Symbol::next(c"execv");
static EXECVP: Symbol = Symbol::next(c"execvp");
static EXECVPE: Symbol = Symbol::next(c"execvpe");
static POSIX_SPAWN: Symbol = Symbol::next(c"posix_spawn");
static POSIX_SPAWNP: Symbol = Symbol::next(c"posix_spawnp");

export_detour!(prctl, on_prctl, 0);
export_detour!(syscall, on_syscall, 0);

extern "C" fn on_prctl(_: Caller, &[option, value, ..]: &[usize; 6], _: u32) -> Outcome {
    before_prctl(option, value);
    PRCTL.address().map_or(Outcome::returns(usize::MAX), Outcome::jumps_to)
}

extern "C" fn on_syscall(_: Caller, &[number, first, second, third, ..]: &[usize; 6], _: u32) -> Outcome {
    match (number as libc::c_long, first as u32) {
        (libc::SYS_prctl, _) => before_prctl(first, second),
        // libseccomp probes the kernel with calls that are bound to fail.
        (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_STRICT) if second as u32 == 0 => confine(true),
        (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER) if third != 0 => confine(false),
        _ => {}
    }
    SYSCALL.address().map_or(Outcome::returns(usize::MAX), Outcome::jumps_to)
}

fn before_prctl(option: usize, value: usize) {
    match option as c_int {
        libc::PR_SET_SECCOMP => confine(value as u32 == libc::SECCOMP_MODE_STRICT),
        libc::PR_SET_TSC => HAS_NO_CLOCK.store(value as c_int == libc::PR_TSC_SIGSEGV, SeqCst),
        _ => {}
    }
}

fn confine(is_strict: bool) {
    // This is the last chance for a fork to connect.
    drop(Recorder::enter());
    IS_CONFINED.store(true, SeqCst);
    HAS_NO_CLOCK.fetch_or(is_strict && cfg!(target_arch = "x86_64"), SeqCst);
}

/// Counts the program, so that heapfit can tell when one never connects.
///
/// # Safety
/// The arguments are valid for that function, which takes up to six words and returns only zero for success.
unsafe fn start_program(symbol: &Symbol, [a, b, c, d, e, f]: [usize; 6]) -> c_int {
    type Start = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize) -> c_int;
    let count = |change| connect::latest_ring().map(|ring| ring.programs_started.fetch_add(change, Relaxed));
    count(1);
    // SAFETY: words travel in registers, so a function does not notice those that it does not take.
    let result = unsafe { symbol.function::<Start>().map_or(-1, |next| next(a, b, c, d, e, f)) };
    if result != 0 {
        count(-1);
    }
    result
}

macro_rules! export_starters {
    ($($name:ident => $symbol:ident,)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> c_int {
            // SAFETY: these are the program's own arguments.
            unsafe { start_program(&$symbol, [a, b, c, d, e, f]) }
        }
    )*};
}

export_starters! {
    execve => EXECVE,
    execv => EXECV,
    execvp => EXECVP,
    execvpe => EXECVPE,
    posix_spawn => POSIX_SPAWN,
    posix_spawnp => POSIX_SPAWNP,
}
