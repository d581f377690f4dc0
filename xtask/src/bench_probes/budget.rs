//! Attaching at the default budget to a program whose sizes' shares are known.

use super::{Bench, Running, medians};
use crate::project::{compile, output};
use anyhow::{Context, Result};
use heapfit::profile::Profile;
use std::{
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
    time::Duration,
};

const SHARES: [(u64, f64); 4] = [(24, 50.0), (72, 30.0), (200, 15.0), (520, 5.0)];

pub fn measure(bench: &Bench) -> Result<()> {
    let program = compile("bench/capture/steady.c", &[])?;
    let mut target = Running(Command::new(program).arg("50").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
    let (id, mut answers) = (target.id(), BufReader::new(target.0.stdout.take().context("its output is piped")?));
    let mut lap = || -> Result<(f64, f64)> {
        target.0.stdin.as_ref().context("its input is piped")?.write_all(b"\n")?;
        let mut line = String::new();
        answers.read_line(&mut line)?;
        let (rate, probed) = line.trim().split_once(' ').context("the target has ended")?;
        Ok((rate.parse()?, probed.parse()?))
    };
    println!(
        "Back end  allocations/s alone  throughput lost   time probed  worst share's error  estimated / true rate"
    );
    for backend in ["ebpf", "ptrace"] {
        let round = |_| {
            lap()?;
            std::thread::sleep(Duration::from_secs(2));
            let alone = lap()?;
            output(bench.recorder(backend).args(["--pid", &id, "--duration", "5s"]))?;
            let (attached, profile) = (lap()?, bench.profile()?);
            let estimate = profile.allocations as f64 / (profile.runs[0].duration_ns as f64 / 1e9);
            let (lost, probed) = (100.0 * (1.0 - attached.0 / alone.0), 100.0 * attached.1);
            Ok([alone.0, lost, probed, worst_error(&profile), estimate / attached.0])
        };
        let [rate, lost, probed, error, total] = medians(&(0..bench.runs).map(round).collect::<Result<Vec<_>>>()?);
        println!("{backend:<10}{rate:>19.0}{lost:>16.1}%{probed:>13.1}%{error:>14.2} points{total:>23.2}");
    }
    Ok(())
}

fn worst_error(profile: &Profile) -> f64 {
    let count = |size| profile.sizes.iter().find(|row| row.size == size).map_or(0, |row| row.usage.count);
    let error = |(size, share): (u64, f64)| (100.0 * count(size) as f64 / profile.allocations as f64 - share).abs();
    SHARES.into_iter().map(error).fold(0.0, f64::max)
}
