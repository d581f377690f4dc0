//! The preload back end: exact, fast and unprivileged, for dynamic programs that heapfit launches. The other half is the
//! `heapfit-recorder` library, which runs inside them.

mod clock;
mod code;
mod door;
mod memory;
mod reader;
mod session;

use super::{
    event::Sink,
    launch::{self, Launch},
    signals::Signals,
};
use crate::host::{executable::Executable, libraries::Library, text::printable};
use anyhow::{Context, Result, bail};
use heapfit_recorder::handshake;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use session::Session;
use std::{ffi::OsString, process::ExitStatus};

/// Fails, with the reason, where the recorder would not see the command's allocations.
pub(crate) fn check(launch: &Launch) -> Result<()> {
    let path = launch.executable()?;
    match Executable::open(&path).obstacle() {
        Some(obstacle) => bail!("{} {obstacle}", printable(&path.to_string_lossy())),
        None => Ok(()),
    }
}

/// Records the command and its descendants until the command ends.
pub(crate) fn record(launch: &Launch, signals: &Signals, sink: &mut dyn Sink) -> Result<ExitStatus> {
    let mut session = Session::open(sink)
        .context("cannot set up the preload back end, which needs Linux 5.3 and /proc; try --backend ptrace")?;
    let mut command = launch.command()?;
    let mut preloads = Library::Recorder.unpack()?.into_os_string();
    if let Some(others) = std::env::var_os("LD_PRELOAD") {
        preloads.extend([":".into(), others]);
    }
    command.env("LD_PRELOAD", preloads);
    command.env(handshake::VARIABLE.to_str()?, session.invitation().to_string());
    // A child that is built with AddressSanitizer would otherwise refuse to start behind another library.
    let mut sanitizer = OsString::from("verify_asan_link_order=0:");
    sanitizer.extend(std::env::var_os("ASAN_OPTIONS"));
    command.env("ASAN_OPTIONS", sanitizer);
    signals.keep_ignored_in(&mut command);
    let mut child = launch::spawn(&mut command)?;
    signals.forward_to(child.id());

    // Each process and each mapped file takes a descriptor. The command has started, and keeps the user's limit.
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    let status = loop {
        session.step();
        if let Some(status) = child.try_wait().transpose() {
            break status;
        }
    };
    signals.stop_forwarding();
    session.close();
    let _ = setrlimit(Resource::RLIMIT_NOFILE, soft, hard);
    Ok(status?)
}
