//! One run, watched by a fresh heapfit process.
//!
//! The kernel's peak RSS for a process includes the memory that it had before `exec`, which is its parent's. The
//! supervisor is a parent far smaller than any dynamic program. It also adopts the run's orphans, so every process of
//! the run is counted, and ending its children ends the run and nothing else.

mod family;
mod streams;
mod watch;

use super::Allocator;
use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};
use std::{
    ffi::OsString,
    os::fd::OwnedFd,
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

pub(super) use streams::Digest;

#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    pub allocator: Allocator,
    pub timeout: Option<Duration>,
    /// The process that waits for the answer. The run ends if it goes away.
    pub client: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Run {
    pub ending: Ending,
    pub wall: Duration,
    pub cpu: Duration,
    pub peak_rss: u64,
    pub mean_rss: u64,
    pub heap_bytes: u64,
    pub output: Digest,
    /// The last line on standard error.
    pub last_words: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Ending {
    Exited(i32),
    Killed(i32),
    TimedOut(Duration),
}

impl std::fmt::Display for Ending {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Self::Exited(status) => write!(f, "exited with status {status}"),
            Self::Killed(number) => match nix::sys::signal::Signal::try_from(number) {
                Ok(signal) => write!(f, "crashed with {signal}"),
                Err(_) => write!(f, "crashed with signal {number}"),
            },
            Self::TimedOut(limit) => write!(f, "timed out after {:.1} s", limit.as_secs_f64()),
        }
    }
}

/// Has the binary `heapfit` supervise one run of `command`.
pub(super) fn request(heapfit: &Path, order: &Order, command: &[OsString], input: OwnedFd) -> Result<Run> {
    let mut supervisor = Command::new(heapfit);
    supervisor.args(["compare", "--supervise", &serde_json::to_string(order)?, "--"]).args(command);
    let answer = supervisor.stdin(input).stderr(Stdio::inherit()).output();
    let answer = answer.with_context(|| format!("cannot start {}", heapfit.display()))?;
    ensure!(answer.status.success(), "the process that watches the run ended early ({})", answer.status);
    serde_json::from_slice::<Result<Run, String>>(&answer.stdout)?.map_err(|message| anyhow!(message))
}

/// The supervisor's side of `request`.
pub(crate) fn serve(order: &str, command: &[OsString]) -> Result<()> {
    let answer = watch::run(&serde_json::from_str(order)?, command).map_err(|error| format!("{error:#}"));
    // A client that has gone needs no answer.
    let _ = serde_json::to_writer(std::io::stdout(), &answer);
    Ok(())
}
