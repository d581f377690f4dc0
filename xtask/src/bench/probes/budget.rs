//! Attaching at the default budget to a program whose sizes' shares are known.

use super::{Bench, Running, medians};
use crate::project::{compile, median, output};
use anyhow::{Context, Result};
use heapfit::profile::Profile;
use std::{
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
    time::Duration,
};

const SHARES: [(u64, f64); 4] = [(24, 50.0), (72, 30.0), (200, 15.0), (520, 5.0)];

/// Allocations a second.
struct Rates {
    all: f64,
    /// While no probe was in.
    unprobed: f64,
}

pub fn measure(bench: &Bench) -> Result<()> {
    let program = compile("bench/recording/steady.c", &[])?;
    let mut target = Running(Command::new(program).arg("50").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
    let (id, mut answers) = (target.id(), BufReader::new(target.0.stdout.take().context("its output is piped")?));
    let mut lap = || -> Result<Rates> {
        target.0.stdin.as_ref().context("its input is piped")?.write_all(b"\n")?;
        let mut line = String::new();
        answers.read_line(&mut line)?;
        let (all, unprobed) = line.trim().split_once(' ').context("the target has ended")?;
        Ok(Rates { all: all.parse()?, unprobed: unprobed.parse()? })
    };
    println!("Back end  allocations/s  lost in bursts  between bursts / alone  worst share's error  estimated / true");
    for backend in ["ebpf", "ptrace"] {
        let mut alone = Vec::new();
        let round = |_| {
            lap()?;
            std::thread::sleep(Duration::from_millis(2500));
            let before = lap()?;
            output(bench.recorder(backend).args(["--pid", &id, "--duration", "5s"]))?;
            let attached = lap()?;
            std::thread::sleep(Duration::from_millis(2500));
            let (after, profile) = (lap()?, bench.profile()?);
            alone.extend([before.all, after.all]);
            let estimate = profile.allocations as f64 / (profile.runs[0].duration_ns as f64 / 1e9);
            let lost = 100.0 * (1.0 - attached.all / attached.unprobed);
            let between = 2.0 * attached.unprobed / (before.all + after.all);
            Ok([lost, between, worst_error(&profile), estimate / attached.all])
        };
        let rounds = (0..bench.runs).map(round).collect::<Result<Vec<_>>>()?;
        let ([lost, between, error, total], rate) = (medians(&rounds), median(&alone));
        let (low, high) = rounds.iter().fold((between, between), |(low, high), it| (it[1].min(low), it[1].max(high)));
        let between = format!("{between:.3} ({low:.2} to {high:.2})");
        println!("{backend:<8}{rate:>15.0}{lost:>15.1}%{between:>24}{error:>14.2} points{total:>18.2}");
    }
    Ok(())
}

fn worst_error(profile: &Profile) -> f64 {
    let count = |size| profile.sizes.iter().find(|row| row.size == size).map_or(0, |row| row.usage.count);
    let error = |(size, share): (u64, f64)| (100.0 * count(size) as f64 / profile.allocations as f64 - share).abs();
    SHARES.into_iter().map(error).fold(0.0, f64::max)
}
