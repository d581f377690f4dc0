//! Making the tracer process, and its first steps.

use super::{
    helper::Helper,
    sys,
    wire::{Channel, Notice},
};
use crate::host::isolation::in_a_fork;
use anyhow::Result;
use nix::{
    sys::{
        resource::{Resource, getrlimit, setrlimit},
        signal::{SigHandler, Signal, signal},
        signalfd::{SfdFlags, SignalFd},
    },
    unistd::Pid,
};
use std::{
    io::{self, Read, Write},
    os::{
        fd::AsRawFd,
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
    let gate = if let Quarry::Launched(gate) = &quarry { gate } else { &theirs };
    let kept = [theirs.as_raw_fd(), gate.as_raw_fd()];
    let child = in_a_fork(
        c"hf-tracer",
        |descriptor| kept.contains(&descriptor),
        || {
            let mut helper = Helper::new(Channel::new(theirs), prepare()?);
            let _ = catch_unwind(AssertUnwindSafe(|| trace(&mut helper, quarry)));
            helper.leave();
            Ok(())
        },
    )?;
    Ok((child, Channel::new(ours)))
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

/// Gives what becomes readable when a traced thread stops.
fn prepare() -> Result<SignalFd> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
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
