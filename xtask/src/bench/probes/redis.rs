//! Attaching to redis-server under load, tuning, and restarting it on the config.

use super::{Bench, Running, medians};
use crate::project::{install, output};
use anyhow::{Context, Result, ensure};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use std::{
    io::{BufRead, BufReader},
    net::{TcpListener, TcpStream},
    process::{Command, Stdio},
    time::Duration,
};

pub fn measure(bench: &Bench) -> Result<()> {
    install(&["redis-server", "redis-tools"])?;
    let round = |_| {
        let server = Server::start(&mut Command::new("env"))?;
        let (alone, ptrace, ebpf) =
            (server.load()?, server.attached(bench, "ptrace")?, server.attached(bench, "ebpf")?);
        drop(server);
        output(bench.heapfit().args(["tune", "app.heapfit", "-o", "redis.yaml"]))?;
        Ok([alone, ebpf, ptrace, Server::start(bench.heapfit().args(["run", "--config", "redis.yaml", "--"]))?.load()?])
    };
    let rounds = (0..bench.runs).map(round).collect::<Result<Vec<_>>>()?;
    println!("{:<26}{:>12}{:>10}{:>16}", "redis-server", "requests/s", "p99, ms", "peak RSS, MiB");
    for (index, name) in
        ["on jemalloc", "attached with ebpf", "attached with ptrace", "on the config"].iter().enumerate()
    {
        let [rate, latency, memory] = medians(&rounds.iter().map(|round| round[index]).collect::<Vec<_>>());
        println!("{name:<26}{rate:>12.0}{latency:>10.2}{memory:>16.1}");
    }
    Ok(())
}

struct Server {
    process: Running,
    port: String,
}

impl Server {
    /// Returns when it is warm, with nearly all of its keys.
    fn start(launcher: &mut Command) -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        let port = address.port().to_string();
        launcher.args(["redis-server", "--bind", "127.0.0.1", "--save", "", "--port", &port]);
        let server = Self { process: Running(launcher.stdout(Stdio::null()).spawn()?), port };
        let mut attempts = (0..500).inspect(|_| std::thread::sleep(Duration::from_millis(10)));
        ensure!(attempts.any(|_| TcpStream::connect(address).is_ok()), "redis-server did not start");
        server.request(&["-n", "400000", "-P", "64"])?;
        Ok(server)
    }

    fn request(&self, amount: &[&str]) -> Result<String> {
        let shape = ["-t", "set", "-d", "100", "-r", "100000", "--csv"];
        output(Command::new("redis-benchmark").args(["-h", "127.0.0.1", "-p", &self.port]).args(shape).args(amount))
    }

    /// Requests a second, their 99th percentile in milliseconds, and the server's peak RSS.
    fn load(&self) -> Result<[f64; 3]> {
        let table = self.request(&["-n", "300000"])?;
        let fields: Vec<_> = table.lines().last().unwrap_or_default().split(',').collect();
        let field = |index: usize| fields.get(index)?.trim_matches('"').parse().ok();
        (|| Some([field(1)?, field(6)?, self.process.peak_rss()?]))().with_context(|| format!("unexpected: {table}"))
    }

    fn attached(&self, bench: &Bench, backend: &str) -> Result<[f64; 3]> {
        let mut heapfit =
            Running(bench.recorder(backend).args(["--pid", &self.process.id()]).stderr(Stdio::piped()).spawn()?);
        let mut said = BufReader::new(heapfit.0.stderr.take().context("its messages are piped")?).lines();
        let first = said.next().transpose()?.unwrap_or_default();
        ensure!(first.contains("recording with"), "{first}");
        let figures = self.load()?;
        kill(Pid::from_raw(heapfit.0.id() as i32), Signal::SIGINT)?;
        ensure!(heapfit.0.wait()?.success() && bench.profile()?.allocations > 0, "{backend} saw nothing of redis");
        Ok(figures)
    }
}
