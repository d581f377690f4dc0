//! Functions of the C library that the allocator has to know about. Each call is passed on unchanged.

use core::ffi::{c_int, c_ulong, c_void};
use heapfit_runtime::{
    os::{self, Errno, linker::Next},
    process,
};

static PRCTL: Next = Next::new(c"prctl");

/// For the library's constructor. `prctl` is often called in a fresh child, where asking the linker could deadlock.
pub fn start() {
    PRCTL.address();
}

/// A program without privileges has to give up new ones before it can install a seccomp filter, by whichever call.
/// Variadic integers travel in the same registers as named ones.
#[unsafe(no_mangle)]
unsafe extern "C" fn prctl(option: c_int, first: c_ulong, second: c_ulong, third: c_ulong, fourth: c_ulong) -> c_int {
    if matches!(option, libc::PR_SET_NO_NEW_PRIVS | libc::PR_SET_SECCOMP) {
        os::enter_sandbox();
    }
    let Some(next) = PRCTL.address() else {
        Errno(libc::ENOSYS).set();
        return -1;
    };
    // SAFETY: that is the function's signature, and the program keeps its contract.
    unsafe {
        let next = core::mem::transmute::<*mut c_void, unsafe extern "C" fn(c_int, ...) -> c_int>(next.as_ptr());
        next(option, first, second, third, fourth)
    }
}

/// Afterwards the runtime forgets the call sites that were identified: their module may be gone.
#[unsafe(no_mangle)]
unsafe extern "C" fn dlclose(handle: *mut c_void) -> c_int {
    static DLCLOSE: Next = Next::new(c"dlclose");
    let Some(next) = DLCLOSE.address() else { return -1 };
    // SAFETY: that is the function's signature, and the program keeps its contract.
    let outcome = unsafe {
        core::mem::transmute::<*mut c_void, unsafe extern "C" fn(*mut c_void) -> c_int>(next.as_ptr())(handle)
    };
    process::forget_sites();
    outcome
}
