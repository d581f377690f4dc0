//! Making the tracer process, and its first steps.

use super::{
    helper::Helper,
    sys,
    wire::{Channel, Notice},
};
use anyhow::Result;
use nix::{
    sys::{
        prctl,
        resource::{Resource, getrlimit, setrlimit},
        signal::{SigHandler, SigSet, Signal, signal},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::{ForkResult, Pid, fork, setsid},
};
use std::{
    io::{self, Read, Write},
    os::{
        fd::{AsRawFd, RawFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    panic::{AssertUnwindSafe, catch_unwind},
    process::Command,
};

pub enum Quarry<'a> {
    /// A command that is about to start, and will wait at the other end of this gate.
    Launched(UnixStream),
    /// The target, and then its workers.
    Running(&'a [u32]),
}

pub fn start_helper(quarry: Quarry<'_>) -> Result<(Pid, Channel)> {
    let (ours, theirs) = UnixStream::pair()?;
    // SAFETY: of the locks that another thread may hold, the child takes only the allocator's, which survives a fork.
    if let ForkResult::Parent { child } = unsafe { fork() }? {
        return Ok((child, Channel::new(ours)));
    }
    let gate = if let Quarry::Launched(gate) = &quarry { gate } else { &theirs };
    if let Ok(stops) = isolate([theirs.as_raw_fd(), gate.as_raw_fd()]) {
        let mut helper = Helper::new(Channel::new(theirs), stops);
        let _ = catch_unwind(AssertUnwindSafe(|| trace(&mut helper, quarry)));
        let _ = catch_unwind(AssertUnwindSafe(|| helper.leave()));
    }
    // SAFETY: ends the copy without running any of the original's destructors.
    unsafe { libc::_exit(0) }
}

/// Makes `command` wait before `exec` until `helper` traces it.
pub fn wait_at_gate(command: &mut Command, helper: Pid, gate: UnixStream) {
    let wait = move || {
        // SAFETY: this request takes only a number. It lets Yama allow a tracer that is not an ancestor.
        unsafe { libc::prctl(libc::PR_SET_PTRACER, helper.as_raw() as libc::c_ulong) };
        (&gate).write_all(&std::process::id().to_ne_bytes())?;
        (&gate).read_exact(&mut [0]).map_err(|_| io::Error::from_raw_os_error(libc::EPERM))
    };
    // SAFETY: the closure makes system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(wait) };
}

/// Puts this process out of reach of whatever ends heapfit: the terminal, a signal to its group or to its name. Closes
/// all that it inherited but `kept`, so that no pipe waits for it and no probe lives on in it.
fn isolate(kept: [RawFd; 2]) -> Result<SignalFd> {
    SigSet::all().thread_block()?;
    setsid()?;
    prctl::set_name(c"hf-tracer")?;
    let open = std::fs::read_dir("/proc/self/fd")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    for descriptor in open.filter(|descriptor| !kept.contains(descriptor)).collect::<Vec<RawFd>>() {
        // SAFETY: the owners of these descriptors are never used or dropped in this process.
        unsafe { libc::close(descriptor) };
    }
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
    // A panic's message must not land in a target's memory file that happens to get descriptor 2.
    for _ in 0..3 {
        std::mem::forget(std::fs::File::open("/")?);
    }
    // SAFETY: the default action runs no code. An ignored SIGCHLD would not be sent at all.
    unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
    Ok(SignalFd::with_flags(&Signal::SIGCHLD.into(), SfdFlags::SFD_NONBLOCK)?)
}

fn trace(helper: &mut Helper, quarry: Quarry<'_>) {
    let report = |helper: &mut Helper, seized: nix::Result<()>| {
        helper.channel.post(&Notice::Seized(sys::errno(seized)));
        helper.channel.flush();
        seized.is_ok()
    };
    match quarry {
        Quarry::Launched(mut gate) => {
            let mut id = [0; 4];
            let seized = gate.read_exact(&mut id).map_or(Ok(()), |()| helper.seize(u32::from_ne_bytes(id)));
            if !report(helper, seized) || gate.write_all(&[0]).is_err() {
                return;
            }
        }
        Quarry::Running(processes) => {
            let seized: Vec<_> = processes.iter().map(|&process| helper.seize(process)).collect();
            if !report(helper, seized[0]) {
                return;
            }
            // The target comes last, so that heapfit knows when it has heard of all.
            for (&process, seized) in processes.iter().zip(seized).rev() {
                match seized {
                    Ok(()) => helper.announce(process, false),
                    Err(_) => helper.channel.post(&Notice::Warning("a worker process could not be traced")),
                }
            }
        }
    }
    helper.serve();
}
