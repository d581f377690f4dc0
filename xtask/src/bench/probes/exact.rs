//! Recordings of every call.

use super::{Bench, Running, medians};
use crate::project::{compile, install, output, root};
use anyhow::{Result, ensure};
use heapfit::host::text;
use std::{
    process::{Command, Stdio},
    time::{Duration, Instant},
};

pub fn placement(bench: &Bench) -> Result<()> {
    let program = compile("bench/recording/one_thread.c", &[])?;
    let time = |command: &mut Command, pairs: &str| -> Result<f64> {
        Ok(output(command.arg(&program).arg(pairs))?.trim().parse()?)
    };
    let round = |_| {
        Ok([
            time(&mut Command::new("env"), "20000000")?,
            time(&mut bench.recorder("ebpf"), "400000")?,
            time(bench.recorder("ebpf").arg("--variant=first-instruction"), "50000")?,
            time(&mut bench.recorder("ptrace"), "4000")?,
        ])
    };
    let times = medians(&(0..bench.runs).map(round).collect::<Result<Vec<_>>>()?);
    println!("{:<32}ns per malloc + free", "Probes");
    for (name, time) in ["none", "ebpf", "ebpf on first instructions", "ptrace"].iter().zip(times) {
        println!("{name:<32}{time:>8.0}");
    }
    println!("heapfit's placement is {:.1} times cheaper than first instructions", times[2] / times[1]);
    Ok(())
}

pub fn workloads(bench: &Bench, chosen: &[String]) -> Result<()> {
    install(&["python3", "lua5.4", "perl", "jq", "sqlite3", "libxml2-utils", "z3", "g++"])?;
    let script = root().join("bench/workloads/run");
    output(Command::new(&script).args(["prepare", "1"]))?;
    let all = output(Command::new(&script).arg("list"))?;
    println!("{:<10}{:>14}{:>8}{:>10}{:>16}", "Workload", "allocations", "lost", "seconds", "profiler, MiB");
    for name in all.split_whitespace().filter(|name| chosen.iter().any(|it| it == name || it == "all")) {
        let start = Instant::now();
        let peak = peak_rss(bench.recorder("ebpf").arg(&script).args([name, "1"]).env("PYTHONMALLOC", "malloc"))?;
        let (profile, seconds) = (bench.profile()?, start.elapsed().as_secs_f64());
        println!(
            "{name:<10}{:>14}{:>8}{seconds:>10.1}{peak:>16.0}",
            text::count(profile.allocations),
            profile.lost_events
        );
    }
    Ok(())
}

pub fn length(bench: &Bench) -> Result<()> {
    let program = compile("bench/recording/steady.c", &[])?;
    let target = Running(Command::new(program).stdin(Stdio::piped()).stdout(Stdio::null()).spawn()?);
    println!("{:<10}{:>14}{:>16}{:>14}", "Duration", "allocations", "profiler, MiB", "file, bytes");
    for duration in ["1s", "10s"] {
        let peak = peak_rss(bench.recorder("ebpf").args(["--budget=100%", "--pid", &target.id(), "-d", duration]))?;
        let (allocations, size) = (text::count(bench.profile()?.allocations), bench.profile_path().metadata()?.len());
        println!("{duration:<10}{allocations:>14}{peak:>16.0}{size:>14}");
    }
    Ok(())
}

/// Of heapfit alone, with its ring. `wait` would report its largest child's.
fn peak_rss(command: &mut Command) -> Result<f64> {
    let (mut heapfit, mut peak) = (Running(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?), 0.0);
    while let Some(latest) = heapfit.peak_rss() {
        peak = latest;
        std::thread::sleep(Duration::from_millis(10));
    }
    ensure!(heapfit.0.wait()?.success(), "{command:?} failed");
    Ok(peak)
}
