//! `cargo xtask bench probes`.

mod budget;
mod exact;
mod redis;

use crate::project::{heapfit, scratch};
use anyhow::{Result, ensure};
use clap::ValueEnum;
use heapfit::profile::{self, Profile};
use std::{
    path::PathBuf,
    process::{Child, Command, Stdio},
};

/// Measures what the ebpf and ptrace back ends cost their target. Needs root.
#[derive(clap::Args)]
pub struct Args {
    /// [default: all of them]
    parts: Vec<Part>,
    /// How many times each measurement is made
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// The programs for `workloads`, or `all`
    #[arg(long, default_value = "python", value_delimiter = ',')]
    workloads: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// A traced malloc + free, with heapfit's probes and with probes on first instructions
    Placement,
    /// Exact recordings of real programs: lost events and the profiler's memory
    Workloads,
    /// The profiler's memory and the file's size, for a recording ten times as long
    Length,
    /// Slowdown and accuracy at the default budget
    Budget,
    /// redis-server's throughput and latency while attached, and on the config from that
    Redis,
}

pub fn execute(args: Args) -> Result<()> {
    ensure!(nix::unistd::Uid::effective().is_root(), "eBPF probes need root; use sudo");
    let bench = Bench { binary: heapfit()?, folder: scratch("bench-probes")?, runs: args.runs.into() };
    for part in if args.parts.is_empty() { Part::value_variants() } else { &args.parts } {
        match part {
            Part::Placement => exact::placement(&bench),
            Part::Workloads => exact::workloads(&bench, &args.workloads),
            Part::Length => exact::length(&bench),
            Part::Budget => budget::measure(&bench),
            Part::Redis => redis::measure(&bench),
        }?;
        println!();
    }
    Ok(())
}

struct Bench {
    binary: PathBuf,
    folder: PathBuf,
    runs: usize,
}

impl Bench {
    fn heapfit(&self) -> Command {
        let mut heapfit = Command::new(&self.binary);
        heapfit.current_dir(&self.folder).stdin(Stdio::null());
        heapfit
    }

    fn recorder(&self, backend: &str) -> Command {
        let mut heapfit = self.heapfit();
        heapfit.args(["record", "--backend", backend]);
        heapfit
    }

    fn profile_path(&self) -> PathBuf {
        self.folder.join("app.heapfit")
    }

    fn profile(&self) -> Result<Profile> {
        profile::load(&self.profile_path())
    }
}

/// A process that does not outlive the benchmark.
struct Running(Child);

impl Running {
    fn id(&self) -> String {
        self.0.id().to_string()
    }

    /// The most memory that it has had resident, in MiB, while it lives.
    fn peak_rss(&self) -> Option<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).ok()?;
        let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim_end_matches("kB");
        Some(kibibytes.trim().parse::<f64>().ok()? / 1024.0)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The median of each column.
fn medians<const N: usize>(rows: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|column| crate::project::median(&rows.iter().map(|row| row[column]).collect::<Vec<_>>()))
}
