//! `cargo xtask fuzz-profile`.

use crate::project;
use std::time::SystemTime;

/// Runs the profile reader's fuzz test for longer, and on a new seed
#[derive(clap::Args)]
pub struct Args {
    /// Damaged files to try
    #[arg(long, default_value_t = 200_000)]
    cases: u64,
    /// Repeats an earlier run
    #[arg(long)]
    seed: Option<u64>,
}

pub fn execute(args: Args) -> anyhow::Result<()> {
    let seed = args.seed.unwrap_or(SystemTime::UNIX_EPOCH.elapsed()?.as_secs());
    eprintln!("seed {seed}");
    let mut cargo = project::cargo();
    cargo.args(["test", "--locked", "--test", "profile", "fuzz::", "--", "--nocapture"]);
    project::run(cargo.env("HEAPFIT_FUZZ_SEED", seed.to_string()).env("HEAPFIT_FUZZ_CASES", args.cases.to_string()))
}
