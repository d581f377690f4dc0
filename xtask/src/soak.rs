//! `cargo xtask soak`: a long run under steady load, whose RSS has to level off.

use crate::project;
use anyhow::{Context, Result, ensure};
use heapfit::{host::text::bytes, trial::Allocator};
use std::{
    fs,
    path::PathBuf,
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

const PERIODS: u32 = 10;
const SAMPLES_A_PERIOD: u32 = 100;
/// How far the last periods' RSS may be above that of the ones just after the warm-up.
const MOST_GROWTH: f64 = 1.10;

/// Runs the stress test's threads for ten minutes, and checks that RSS levels off.
#[derive(clap::Args)]
#[command(after_help = "Example: cargo xtask soak --seconds 60 --config app.yaml")]
pub struct Args {
    /// How long to run
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(10..))]
    seconds: u64,
    /// The runtime's config [default: none]
    #[arg(long)]
    config: Option<PathBuf>,
}

pub fn execute(args: Args) -> Result<()> {
    let mut command = Command::new(project::compile("tests/runtime/programs/stress.c", &["-fno-builtin"])?);
    command.args(["1", "20000", &(args.seconds + 1).to_string()]).env("HEAPFIT_STRICT", "1");
    args.config.map_or_else(Allocator::runtime, |config| Allocator::tuned("tuned", config)).apply(&mut command)?;
    let mut stress = command.spawn()?;
    let medians = watch(&stress, Duration::from_secs(args.seconds) / PERIODS);
    let status = stress.wait()?;
    ensure!(status.success(), "the stress program failed: {status}");

    let medians = medians?;
    let growth = project::median(&medians[medians.len() - 3..]) / project::median(&medians[1..4]);
    println!("RSS in the last three periods is {growth:.3} of that in the second to fourth.");
    ensure!(growth <= MOST_GROWTH, "RSS did not level off: the limit is {MOST_GROWTH}");
    Ok(())
}

/// The median RSS of each period.
fn watch(child: &Child, period: Duration) -> Result<Vec<f64>> {
    let started = Instant::now();
    let sample = |due: Duration| {
        thread::sleep(due.saturating_sub(started.elapsed()));
        let status = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("the program ended early")?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
    };
    let median = |number: u32| {
        let times = (0..SAMPLES_A_PERIOD).map(|index| period * number - period * index / SAMPLES_A_PERIOD).rev();
        let median = project::median(&times.map(sample).collect::<Result<Vec<_>>>()?);
        println!("period {number} of {PERIODS}: median RSS {}", bytes(median as u64));
        Ok(median)
    };
    (1..=PERIODS).map(median).collect()
}
