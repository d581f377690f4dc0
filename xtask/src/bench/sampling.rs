//! `cargo xtask bench sampling`.

use super::{
    fitting::Recording,
    table::Table,
    turns::{self, Entry},
    workloads::{self, MEASURING_SEED, Suite, Workload},
};
use crate::project::{self, median};
use anyhow::{Context, Result, ensure};
use std::{path::Path, process::Command};

const TARGET: f64 = 1.02;

/// Measure what `record --sample 512KiB` costs the real programs
#[derive(clap::Args)]
pub struct Args {
    /// [default: all]
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<String>,
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

pub fn execute(args: Args) -> Result<()> {
    let (heapfit, profile) = (project::heapfit()?, project::scratch("bench")?.join("sampling.heapfit"));
    let mut table = Table::new(["", "The program's CPU time", "With the recorder's, on one core"]);
    let mut all = Vec::new();
    for workload in workloads::prepare(&args.workloads)?.iter().filter(|workload| workload.suite == Suite::Real) {
        let rounds = (0..args.runs).map(|_| round(workload, &heapfit, &profile)).collect::<Result<Vec<_>>>()?;
        let ratios = [0, 1].map(|column| median(&Vec::from_iter(rounds.iter().map(|ratios| ratios[column]))));
        table.push([workload.name.clone()].into_iter().chain(ratios.map(|ratio| format!("{ratio:.3}"))));
        all.push(ratios);
    }
    let means = [0, 1].map(|column| (all.iter().map(|it| it[column].ln()).sum::<f64>() / all.len() as f64).exp());
    table.push(["geometric mean".into()].into_iter().chain(means.map(|ratio| format!("{ratio:.3}"))));
    println!(
        "{table}\nThe target for the program's time is {TARGET}: {}",
        if means[0] <= TARGET { "met" } else { "missed" }
    );
    Ok(())
}

/// A sampled run over a plain one, as they take turns: in the program's own time, and in all.
fn round(workload: &Workload, heapfit: &Path, profile: &Path) -> Result<[f64; 2]> {
    let mut sampled = Command::new(heapfit);
    sampled.arg("record").args(Recording::Sampled.flags()).arg("-o").arg(profile).args(["--", "bash"]);
    let entries = [sampled, Command::new("bash")].map(|mut command| {
        command
            .args(["-c", r#"TIMEFORMAT='%3U %3S'; { time "$@" >/dev/null; } 2>&1"#, "bash"])
            .args(workload.command(MEASURING_SEED));
        command.env("PYTHONMALLOC", "malloc").env("LC_ALL", "C").stderr(std::process::Stdio::null());
        Entry { command, weight: 1.0 }
    });
    let figures = |finish: &turns::Finish| -> Result<[f64; 2]> {
        ensure!(finish.status.success(), "{} failed: {}", workload.name, finish.status);
        let printed = String::from_utf8_lossy(&finish.output);
        let seconds = printed.split_whitespace().map(str::parse::<f64>).sum::<Result<f64, _>>();
        Ok([seconds.context("the shell prints two times")?, finish.time.as_secs_f64()])
    };
    let finishes = turns::run(entries.into())?;
    let (sampled, plain) = (figures(&finishes[0])?, figures(&finishes[1])?);
    Ok([sampled[0] / plain[0], sampled[1] / plain[1]])
}
