//! Staying as a command's parent, to see what it costs and how it ends.

use super::record::Sample;
use crate::capture::{launch, signals::Signals};
use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    sys::signal::{SigHandler, Signal, signal},
};
use std::{
    os::unix::process::{CommandExt, ExitStatusExt},
    process::{Command, ExitStatus},
};

/// Runs the command to its end, and passes signals on to it.
pub fn watch(mut command: Command) -> Result<Sample> {
    // With SIGCHLD ignored, the kernel would discard the command's status.
    // SAFETY: the default action runs no code.
    let inherited = unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
    // SAFETY: the closure makes one async-signal-safe call, and an inherited action is never a handler.
    unsafe { command.pre_exec(move || Ok(signal(Signal::SIGCHLD, inherited).map(drop)?)) };

    let signals = Signals::catch()?;
    signals.keep_ignored_in(&mut command);
    let child = launch::spawn(&mut command)?.id();
    signals.forward_to(child);
    // SAFETY: a `rusage` is only numbers.
    let (mut status, mut usage) = (0, unsafe { std::mem::zeroed::<libc::rusage>() });
    // SAFETY: both pointers are valid for writing. The handlers restart the call.
    Errno::result(unsafe { libc::wait4(child as i32, &mut status, 0, &mut usage) })
        .context("cannot wait for the command")?;

    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    Ok(Sample {
        seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        peak_rss: (usage.ru_maxrss as u64) << 10,
        status: launch::exit_code(ExitStatus::from_raw(status)),
    })
}
