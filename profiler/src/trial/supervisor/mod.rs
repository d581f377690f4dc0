//! One run, watched by a fresh heapfit process.
//!
//! The kernel's peak RSS for a process includes the memory that it had before `exec`, which is its parent's. The
//! supervisor is a parent far smaller than any dynamic program. It also adopts the run's orphans, so every process of
//! the run is counted, and ending its children ends the run and nothing else.

mod batch;
mod family;
mod memory;
mod server;
mod sockets;
mod streams;
mod watch;
mod worker;

use super::{Allocator, Service};
use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};
use std::{
    ffi::OsString,
    os::fd::OwnedFd,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Duration,
};

pub(super) use batch::SERVER_HINT;
use server::Trouble;
use streams::Digest;
use worker::Worker;

#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    pub allocator: Allocator,
    /// For the command, or for a server's load.
    pub timeout: Option<Duration>,
    /// The process that waits for the answer. The run ends if it goes away.
    pub client: u32,
    pub service: Option<Service>,
    /// Who to run the command as.
    pub user: Option<String>,
    /// A socket at which a recorder waits to attach to the server, before the load starts.
    pub rendezvous: Option<PathBuf>,
    pub keeps_text: bool,
    /// Whether a command that looks like a server earns the hint about `--load`.
    pub may_hint: bool,
}

impl Order {
    pub fn new(allocator: Allocator, timeout: Option<Duration>) -> Self {
        let client = std::process::id();
        Self {
            allocator,
            timeout,
            client,
            service: None,
            user: None,
            rendezvous: None,
            keeps_text: false,
            may_hint: false,
        }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Run {
    pub ending: Ending,
    /// What went wrong with a server or its load.
    pub trouble: Option<Trouble>,
    pub wall: Duration,
    pub cpu: Duration,
    pub peak_rss: u64,
    pub mean_rss: u64,
    pub settled_rss: Option<u64>,
    pub heap_bytes: u64,
    pub timeline: Vec<(f64, u64)>,
    pub worker: Option<Worker>,
    pub programs: Vec<PathBuf>,
    /// Whether processes outlived the command by more than their grace.
    pub left_processes: bool,
    pub had_to_kill: bool,
    pub output: Digest,
    /// The last line on standard error.
    pub last_words: String,
    /// The end of standard output. For a server, of both of its load's streams.
    pub text: String,
    pub errors: String,
}

impl Run {
    /// How it went, as the rest of a sentence about the command.
    pub fn describe(&self) -> String {
        let ending = || watch::quoting(self.ending.to_string(), &self.last_words);
        self.trouble.as_ref().map_or_else(ending, |trouble| trouble.what.clone())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Ending {
    Exited(i32),
    Killed(i32),
    TimedOut(Duration),
}

impl Default for Ending {
    fn default() -> Self {
        Self::Exited(0)
    }
}

impl Ending {
    fn is_crash(self) -> bool {
        use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
        matches!(self, Self::Killed(SIGSEGV | SIGBUS | SIGILL | SIGABRT | SIGFPE | SIGTRAP | SIGSYS))
    }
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

fn command(heapfit: &Path, order: &Order, words: &[OsString]) -> Result<Command> {
    let mut supervisor = Command::new(heapfit);
    supervisor.args(["compare", "--supervise", &serde_json::to_string(order)?, "--"]).args(words);
    Ok(supervisor)
}

/// Has the binary `heapfit` supervise one run of the command. `started` hears the supervisor's process id.
pub(super) fn request(
    heapfit: &Path,
    order: &Order,
    words: &[OsString],
    input: OwnedFd,
    started: impl FnOnce(u32),
) -> Result<Run> {
    let supervisor = command(heapfit, order, words)?.stdin(input).stdout(Stdio::piped()).spawn();
    let supervisor = supervisor.with_context(|| format!("cannot start {}", heapfit.display()))?;
    started(supervisor.id());
    let answer = supervisor.wait_with_output()?;
    ensure!(answer.status.success(), "the process that watches the run ended early ({})", answer.status);
    serde_json::from_slice::<Result<Run, String>>(&answer.stdout)?.map_err(|message| anyhow!(message))
}

/// The supervisor's side of `request`.
pub(crate) fn serve(order: &str, command: &[OsString]) -> Result<()> {
    let order: Order = serde_json::from_str(order)?;
    let run = match &order.service {
        Some(service) => server::run(&order, service, command),
        None => batch::run(&order, command),
    };
    let answer = run.map_err(|error| format!("{error:#}"));
    // A client that has gone needs no answer.
    let _ = serde_json::to_writer(std::io::BufWriter::new(std::io::stdout()), &answer);
    Ok(())
}
