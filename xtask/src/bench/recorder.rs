//! `cargo xtask bench recorder`.

use crate::project;
use anyhow::{Context, Result, ensure};
use std::{path::Path, process::Command, time::Instant};

/// The preload back end may take this share of heaptrack's time for a pair.
const TARGET: f64 = 0.25;

/// Times a malloc + free under the preload back end and under heaptrack
#[derive(clap::Args)]
pub struct Args {
    /// Pairs of malloc and free in each run
    #[arg(long, default_value_t = 10_000_000)]
    pairs: u64,
    /// Threads that share the pairs
    #[arg(long, default_value_t = 1)]
    threads: u64,
    /// Interleaved runs under each tool
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

pub fn execute(args: Args) -> Result<()> {
    project::install(&["heaptrack"])?;
    let (heapfit, program) = (project::heapfit()?, project::compile("bench/recording/pairs.c", &[])?);
    let folder = project::scratch("bench-recorder")?;
    // heaptrack opens its viewer afterwards where one is installed, unless there is no display.
    let tools: [(&str, &Path, &[&str]); 3] = [
        ("nothing", Path::new("env"), &[]),
        ("heapfit", &heapfit, &["record", "--backend", "preload", "-o", "pairs.heapfit", "--"]),
        ("heaptrack", Path::new("heaptrack"), &["-o", "pairs.heaptrack"]),
    ];
    let mut samples = tools.map(|_| (Vec::new(), Vec::new()));
    for _ in 0..args.runs {
        for ((_, tool, words), (pairs, wholes)) in tools.iter().zip(&mut samples) {
            let mut command = Command::new(tool);
            command.current_dir(&folder).env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY").args(*words);
            command.arg(&program).args([args.pairs, args.threads].map(|number| number.to_string()));
            let start = Instant::now();
            let output = project::output(&mut command)?;
            wholes.push(start.elapsed().as_secs_f64());
            let figure = output.lines().find_map(|line| line.strip_prefix("ns for a pair: "));
            pairs.push(figure.context("the program printed no time")?.parse()?);
        }
        let profile = heapfit::profile::load(&folder.join("pairs.heapfit"))?;
        let made = args.pairs / args.threads * args.threads;
        ensure!(profile.lost_events == 0 && profile.frees >= made, "the recording is not exact");
    }

    let medians = samples.map(|(pairs, wholes)| (project::median(&pairs), project::median(&wholes)));
    println!("{:<10} {:>14} {:>18}", "under", "ns for a pair", "s for the command");
    for ((name, ..), (pair, whole)) in tools.iter().zip(medians) {
        println!("{name:<10} {pair:>14.1} {whole:>18.2}");
    }
    let share = medians[1].0 / medians[2].0;
    println!("heapfit takes {share:.2} of heaptrack's time for a pair; the target is {TARGET}");
    ensure!(share <= TARGET, "the target is missed");
    Ok(())
}
