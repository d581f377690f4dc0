//! The preload back end: exact, fast and unprivileged, for dynamic programs that heapfit launches. The other half is the
//! `heapfit-recorder` library, which runs inside them.

mod clock;
mod code;
mod listener;
mod memory;
mod reader;
mod session;

use super::{
    Budget,
    event::Sink,
    launch::{self, Launch},
    limits::MoreFiles,
    signals::Signals,
};
use crate::host::{executable::Executable, libraries::Library, text::printable};
use anyhow::{Context, Result, bail, ensure};
use heapfit_recorder::handshake;
use session::Session;
use std::{path::PathBuf, process::ExitStatus};

/// Fails, with the reason, where the recorder would not see the command's allocations, or cannot keep to the budget.
pub(crate) fn check(launch: &Launch, budget: Option<Budget>) -> Result<()> {
    ensure!(!budget.is_some_and(Budget::is_limit), "it records every call, and takes no --budget");
    let path = launch.executable()?;
    match Executable::open(&path).obstacle() {
        Some(obstacle) => bail!("{} {obstacle}", printable(&path.to_string_lossy())),
        None => Ok(()),
    }
}

/// Records the command and its descendants until the command ends.
pub(crate) fn record(
    launch: &Launch,
    sample_bytes: Option<u64>,
    signals: &Signals,
    sink: &mut dyn Sink,
) -> Result<ExitStatus> {
    let session = open(sink, sample_bytes)?;
    let mut command = launch.command()?;
    let mut preloads = Library::Recorder.unpack()?.into_os_string();
    if let Some(others) = std::env::var_os("LD_PRELOAD") {
        preloads.extend([":".into(), others]);
    }
    command.env("LD_PRELOAD", preloads).envs(variables(&session)?);
    signals.keep_ignored_in(&mut command);
    let mut child = launch::spawn(&mut command)?;
    signals.forward_to(child.id());
    let status = follow(session, || child.try_wait().transpose().inspect(|_| signals.stop_forwarding()));
    Ok(status?)
}

/// Records the program that `run` starts, and its descendants, until `run` returns. `run` is told the library to
/// preload and the other variables to set.
pub(crate) fn record_during<T: Send>(
    sample_bytes: Option<u64>,
    sink: &mut dyn Sink,
    run: impl FnOnce(PathBuf, Variables) -> T + Send,
) -> Result<T> {
    let session = open(sink, sample_bytes)?;
    let (library, variables) = (Library::Recorder.unpack()?, variables(&session)?);
    Ok(std::thread::scope(|scope| {
        let running = scope.spawn(|| run(library, variables));
        follow(session, || running.is_finished().then_some(()));
        running.join().expect("a run does not panic")
    }))
}

pub(crate) type Variables = [(String, String); 2];

fn open(sink: &mut dyn Sink, sample_bytes: Option<u64>) -> Result<Session<'_>> {
    Session::open(sink, sample_bytes)
        .context("cannot set up the preload back end, which needs Linux 5.3 and /proc; try --backend ptrace")
}

fn variables(session: &Session) -> Result<Variables> {
    // A child that is built with AddressSanitizer would otherwise refuse to start behind another library.
    let sanitizer = format!("verify_asan_link_order=0:{}", std::env::var("ASAN_OPTIONS").unwrap_or_default());
    Ok([(handshake::VARIABLE.to_str()?.into(), session.invitation().to_string()), ("ASAN_OPTIONS".into(), sanitizer)])
}

fn follow<T>(mut session: Session, mut outcome: impl FnMut() -> Option<T>) -> T {
    // Each process and each mapped file takes a descriptor. Once the first has come, the command has the user's limit.
    let mut files = None;
    loop {
        session.step();
        if files.is_none() && session.has_members() {
            files = Some(MoreFiles::allow());
        }
        if let Some(outcome) = outcome() {
            session.close();
            return outcome;
        }
    }
}
