//! Forks of heapfit that finish a job by themselves.

use anyhow::Result;
use nix::{
    sys::{prctl, signal::SigSet},
    unistd::{ForkResult, Pid, fork, setsid},
};
use std::{
    ffi::CStr,
    fs,
    os::fd::RawFd,
    panic::{AssertUnwindSafe, catch_unwind},
};

/// Runs `job` in a copy of this process, which ends with status 0 if that succeeds. The copy is out of reach of whatever
/// ends heapfit: the terminal, a signal to its group or to its name. It closes all descriptors that it does not `keep`, so
/// that no pipe waits for it and no probe lives on in it. `job` must take no lock but the allocator's.
pub fn in_a_fork(name: &CStr, keep: impl Fn(RawFd) -> bool, job: impl FnOnce() -> Result<()>) -> Result<Pid> {
    // SAFETY: of the locks that another thread may hold, the child takes only the allocator's, which survives a fork.
    if let ForkResult::Parent { child } = unsafe { fork() }? {
        return Ok(child);
    }
    let outcome = catch_unwind(AssertUnwindSafe(|| isolate(name, keep).and_then(|()| job())));
    // SAFETY: ends the copy without running any of the original's destructors.
    unsafe { libc::_exit(i32::from(!matches!(outcome, Ok(Ok(()))))) }
}

fn isolate(name: &CStr, keep: impl Fn(RawFd) -> bool) -> Result<()> {
    SigSet::all().thread_block()?;
    setsid()?;
    prctl::set_name(name)?;
    let open = fs::read_dir("/proc/self/fd")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    for descriptor in open.collect::<Vec<RawFd>>().into_iter().filter(|&it| !keep(it)) {
        // SAFETY: the owners of these descriptors are never used or dropped in this process.
        unsafe { libc::close(descriptor) };
    }
    // A panic's message must not land in a file that happens to get descriptor 2.
    for _ in 0..3 {
        std::mem::forget(fs::File::open("/")?);
    }
    Ok(())
}
