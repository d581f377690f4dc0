//! Starting a service, and reading its memory as time passes.

use crate::bench::allocators::rounds::Cost;
use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
    sync::OnceLock,
    thread,
    time::{Duration, Instant},
};

pub const SETTLING: Duration = Duration::from_secs(25);
const INTERVAL: Duration = Duration::from_millis(100);

/// Anonymous RSS in bytes, by the seconds since the service said "quiet".
#[derive(Clone, Serialize, Deserialize)]
pub struct Trace(pub Vec<(f64, f64)>);

impl Trace {
    pub fn settled(&self) -> f64 {
        self.0.last().map_or(0.0, |&(_, bytes)| bytes)
    }
}

fn status(pid: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)).context("the service ended early")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
}

fn start(mut command: Command, quiet: Duration) -> Result<Child> {
    Ok(command.arg(quiet.as_secs().to_string()).env("HEAPFIT_STRICT", "1").stdout(Stdio::piped()).spawn()?)
}

fn await_quiet(service: &mut Child) -> Result<()> {
    let mut lines = BufReader::new(service.stdout.as_mut().context("the output is a pipe")?).lines();
    ensure!(lines.any(|line| line.is_ok_and(|line| line == "quiet")), "the service ended in its bursts");
    Ok(())
}

/// The time until the service says "quiet", and its peak RSS by then.
pub fn bursts(command: Command) -> Result<Cost> {
    let began = Instant::now();
    let mut service = start(command, SETTLING)?;
    let cost = await_quiet(&mut service)
        .and_then(|()| Ok(Cost { time: began.elapsed().as_secs_f64(), memory: status(service.id(), "VmHWM:")? }));
    service.kill()?;
    service.wait()?;
    cost
}

/// Each service has the machine to itself for its bursts. Their quiet times overlap.
pub fn settle(commands: Vec<Command>) -> Result<Vec<Trace>> {
    let quiets = Vec::from_iter(commands.iter().map(|_| OnceLock::new()));
    thread::scope(|scope| {
        let mut running = Vec::new();
        for (command, quiet) in commands.into_iter().zip(&quiets) {
            let mut service = start(command, SETTLING + Duration::from_secs(2))?;
            let pid = service.id();
            let watcher = scope.spawn(move || trace(pid, quiet));
            await_quiet(&mut service)?;
            quiet.get_or_init(Instant::now);
            running.push((service, watcher));
        }
        let finish = |(mut service, watcher): (Child, thread::ScopedJoinHandle<Result<Trace>>)| {
            let trace = watcher.join().expect("the watcher does not panic");
            let status = service.wait()?;
            ensure!(status.success(), "the service failed: {status}");
            trace
        };
        running.into_iter().map(finish).collect()
    })
}

fn trace(pid: u32, quiet: &OnceLock<Instant>) -> Result<Trace> {
    let mut points = Vec::new();
    loop {
        points.push((Instant::now(), status(pid, "RssAnon:")?));
        if let Some(&quiet) = quiet.get().filter(|quiet| quiet.elapsed() >= SETTLING) {
            let since =
                |time: Instant| time.duration_since(quiet).as_secs_f64() - quiet.duration_since(time).as_secs_f64();
            return Ok(Trace(points.into_iter().map(|(time, bytes)| (since(time), bytes)).collect()));
        }
        thread::sleep(INTERVAL);
    }
}
