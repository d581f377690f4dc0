//! One run, watched by a fresh heapfit process.
//!
//! The kernel's peak RSS for a process includes the memory that it had before `exec`, which is its parent's. The
//! supervisor is a parent far smaller than any dynamic program. It also adopts the run's orphans, so every process of
//! the run is counted, and ending its children ends the run and nothing else.

mod batch;
mod family;
mod memory;
mod order;
mod run;
mod server;
mod sockets;
mod streams;
mod watch;
mod worker;

pub(super) use batch::SERVER_HINT;
pub(super) use order::{Ending, Order};
pub(super) use run::Run;

use anyhow::{Context, Result, anyhow, ensure};
use order::command;
use std::{ffi::OsString, os::fd::OwnedFd, path::Path, process::Stdio};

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
