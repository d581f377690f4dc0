//! `heapfit doctor`.

use crate::capture::{
    Backend,
    checkup::{self, Finding, Verdict},
};
use anyhow::{Result, ensure};
use std::{
    io::{self, Write},
    process::ExitCode,
};

/// Shows what works on this machine for this user, and how to mend the rest
///
/// Tries each back end on a small program, and reports kernel features, capabilities, Yama, lockdown and huge pages.
/// It changes nothing, and fails only when no back end can record.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  heapfit doctor")]
pub struct Args {}

pub fn execute(_args: Args) -> Result<ExitCode> {
    let backends = Backend::AUTO.map(checkup::try_backend);
    let report: String = checkup::machine().iter().chain(&backends).map(line).collect();
    match io::stdout().write_all(report.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(error.into()),
        _ => {}
    }
    ensure!(backends.iter().any(|it| matches!(it.verdict, Verdict::Fine)), "no back end can record here");
    Ok(ExitCode::SUCCESS)
}

fn line(Finding { topic, fact, verdict }: &Finding) -> String {
    match verdict {
        Verdict::Fine => format!("ok  {topic:<13} {fact}\n"),
        Verdict::Lacking(None) => format!("no  {topic:<13} {fact}\n"),
        Verdict::Lacking(Some(remedy)) => format!("no  {topic:<13} {fact}\n{:18}to mend: {remedy}\n", ""),
    }
}
