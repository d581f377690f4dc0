//! `cargo xtask matrix`: the packaged binary on other kernels, C libraries and processors.

mod programs;
mod systems;

use crate::project;
use anyhow::{Result, ensure};
use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::Stdio,
};
use systems::{SYSTEMS, System};

/// Runs tests/matrix/check in each system. Those with a kernel of their own are emulated; the others need root.
#[derive(clap::Args)]
pub struct Args {
    /// [default: all of them]
    #[arg(value_parser = SYSTEMS.map(|system| system.name))]
    systems: Vec<String>,
    /// Check the binaries that `dist` or `matrix` built last
    #[arg(long)]
    no_build: bool,
}

pub fn execute(args: Args) -> Result<()> {
    project::install(&["cpio", "qemu-system-x86", "qemu-system-arm", "util-linux"])?;
    let mut failed = Vec::new();
    for system in SYSTEMS.iter().filter(|it| args.systems.is_empty() || args.systems.iter().any(|name| name == it.name))
    {
        let heapfit = if args.no_build { system.processor.binary() } else { system.processor.build()? };
        if !passes(system, &heapfit)? {
            failed.push(system.name);
        }
    }
    ensure!(failed.is_empty(), "checks failed in {}", failed.join(", "));
    Ok(())
}

fn passes(system: &System, heapfit: &Path) -> Result<bool> {
    let root = system.userland()?;
    programs::lay_out(system.processor, heapfit, &root.join("check"))?;
    let mut running = system.command(&root)?.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
    let (mut has_failed, mut has_ended) = (false, false);
    for line in BufReader::new(running.stdout.take().expect("it is piped")).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
        has_failed |= line.starts_with("FAILED");
        has_ended |= line == "end of checks";
        println!("{}: {line}", system.name);
    }
    running.wait()?;
    Ok(has_ended && !has_failed)
}
