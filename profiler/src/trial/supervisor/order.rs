//! What a supervisor is asked to do, and how a command ends.

use crate::trial::{Allocator, Service};
use anyhow::Result;
use serde::{Deserialize, Serialize};
use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

#[derive(Serialize, Deserialize)]
pub struct Order {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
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
    pub fn is_crash(self) -> bool {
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

pub fn command(heapfit: &Path, order: &Order, words: &[OsString]) -> Result<Command> {
    let mut supervisor = Command::new(heapfit);
    supervisor.args(["compare", "--supervise", &serde_json::to_string(order)?, "--"]).args(words);
    Ok(supervisor)
}
