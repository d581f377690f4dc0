//! A run of a server: its start, its load, the quiet time, and its stop.

use super::{
    Ending, Order, Run, family,
    run::{Trouble, quoting},
    sockets,
    watch::Watch,
    worker,
};
use crate::trial::{Allocator, Ready, Service};
use anyhow::{Context, Result, anyhow, ensure};
use nix::sys::signal::Signal;
use std::{
    collections::HashSet,
    ffi::OsString,
    io::{Read, Seek, Write},
    os::unix::net::UnixStream,
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

/// From SIGTERM to SIGKILL.
const STOP_WITHIN: Duration = Duration::from_secs(10);
/// Without `--ready`, a server that listens on no socket after this long is taken to need none.
const LISTEN_WITHIN: Duration = Duration::from_secs(5);

impl std::fmt::Display for Trouble {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.what)
    }
}

impl std::error::Error for Trouble {}

fn trouble(what: String, remedy: &str) -> anyhow::Error {
    Trouble { what, remedy: remedy.into() }.into()
}

pub(super) fn run(order: &Order, service: &Service, words: &[OsString]) -> Result<Run> {
    if let Some(ready) = &service.ready {
        ensure!(
            !sockets::answers(ready),
            "{ready} is taken before the server has started; stop what listens there, or give the server another"
        );
    }
    let mut server = Server { watch: Watch::start(order, words)?, order, service };
    let measured = server.measure();
    let had_to_kill = server.stop();
    let crash = server.watch.crash;
    let failure = match (measured, crash) {
        (Ok(run), None) => return Ok(Run { had_to_kill, ..run }),
        (Ok(_), Some(crash)) => trouble(format!("{crash} while it stopped"), "see why with the server alone"),
        (Err(error), _) => error,
    };
    Ok(Run { trouble: Some(failure.downcast()?), ..server.watch.figures() })
}

struct Server<'a> {
    watch: Watch,
    order: &'a Order,
    service: &'a Service,
}

impl Server<'_> {
    fn measure(&mut self) -> Result<Run> {
        self.await_readiness()?;
        if let Some(socket) = &self.order.rendezvous {
            self.meet_recorder(socket)?;
        }
        let before = self.watch.cpu_time();
        let load = self.shell(&self.service.load, self.order.timeout, "under its load")?;
        let cpu = self.watch.cpu_time().saturating_sub(before);
        if load.ending != Ending::Exited(0) {
            // A load often notices the server's end before we do.
            self.stay_up(Duration::from_millis(100), "under its load")?;
            let remedy = match load.ending {
                Ending::TimedOut(_) => "raise --timeout, or give a --load that ends by itself",
                _ => "try the --load command alone, and give --ready if it came too early",
            };
            let words = last_words(&load.last_words, &load.text);
            return Err(trouble(quoting(format!("had a load that {}", load.ending), &words), remedy));
        }
        self.stay_up(self.service.settle, "after its load")?;
        let settled_rss = Some(self.watch.look_now());
        let largest = self.watch.processes().into_iter().filter_map(family::peak_size).max().unwrap_or(0);
        let run = self.watch.figures_with_peak(largest);
        Ok(Run {
            wall: load.wall,
            cpu,
            settled_rss,
            text: [load.errors, load.text].join("\n").trim_start().into(),
            ..run
        })
    }

    fn await_readiness(&mut self) -> Result<()> {
        let (start, limit, when) = (Instant::now(), self.service.ready_within, "before it was ready");
        loop {
            let is_ready = match &self.service.ready {
                None => sockets::any_listens(&self.watch.processes()) || start.elapsed() > LISTEN_WITHIN,
                Some(Ready::Command(test)) => {
                    self.shell(test, Some(limit.saturating_sub(start.elapsed())), when)?.ending == Ending::Exited(0)
                }
                Some(socket) => sockets::answers(socket),
            };
            self.stay_up(Duration::from_millis(20), when)?;
            if is_ready {
                return Ok(());
            }
            if let Some(ready) = self.service.ready.as_ref().filter(|_| start.elapsed() > limit) {
                let what = format!("was not ready after {:.1} s, as {ready} did not answer", limit.as_secs_f64());
                return Err(trouble(quoting(what, &self.last_words()), "check --ready, or raise --timeout"));
            }
        }
    }

    /// Names the first process of the program that does the work, and waits until the recorder has attached to it.
    fn meet_recorder(&mut self, socket: &Path) -> Result<()> {
        self.watch.look_now();
        let (processes, wanted) = (self.watch.processes(), self.watch.figures().worker.map(|it| it.program));
        let root = processes.iter().find(|&&pid| worker::program(pid) == wanted).or(processes.first());
        let mut recorder = UnixStream::connect(socket)?;
        recorder.write_all(&root.context("the server has ended")?.to_ne_bytes())?;
        recorder.read_exact(&mut [0]).context("the recorder did not attach")
    }

    /// Runs a shell command without any preload. A supervisor of its own keeps its processes apart from the server's.
    fn shell(&mut self, script: &str, timeout: Option<Duration>, when: &str) -> Result<Run> {
        let order = Order { keeps_text: true, ..Order::new(Allocator::system(), timeout) };
        let mut answer =
            tempfile::tempfile().context("cannot keep the load's output; set TMPDIR to a writable folder")?;
        let mut helper =
            super::order::command(Path::new("/proc/self/exe"), &order, &["/bin/sh", "-c", script].map(Into::into))?;
        helper.env_remove("LD_PRELOAD").env_remove("HEAPFIT_CONFIG").stdin(Stdio::null()).stdout(answer.try_clone()?);
        self.watch.helper = Some(helper.spawn().context("cannot start the load's supervisor")?.id());
        while self.watch.helper.is_some() {
            self.step(when)?;
        }
        answer.rewind()?;
        let answer: Result<Run, String> = serde_json::from_reader(std::io::BufReader::new(answer))?;
        answer.map_err(|message| anyhow!(message))
    }

    fn stay_up(&mut self, time: Duration, when: &str) -> Result<()> {
        let start = Instant::now();
        self.step(when)?;
        while start.elapsed() < time {
            self.step(when)?;
        }
        Ok(())
    }

    /// A first process that exits with 0 and leaves others behind has daemonised.
    fn step(&mut self, when: &str) -> Result<()> {
        self.watch.step()?;
        let failure = self.watch.ended.map(|(ending, _)| ending).filter(|&ending| ending != Ending::Exited(0));
        let ending = match failure.or(self.watch.crash) {
            Some(ending) => ending,
            None if self.watch.is_deserted() => self.watch.latest_ending,
            None => return Ok(()),
        };
        let remedy = "a server has to run until heapfit stops it; try it alone, and see that its port is free";
        Err(trouble(quoting(format!("{ending} {when}"), &self.last_words()), remedy))
    }

    fn last_words(&mut self) -> String {
        let printed = self.watch.printed();
        last_words(&printed.last_words, &printed.text)
    }

    /// Only the topmost processes get SIGTERM, since a server stops its own workers. Those that a wrapper leaves behind
    /// get it in turn. Says whether any had to be killed.
    fn stop(&mut self) -> bool {
        let (start, mut asked) = (Instant::now(), HashSet::new());
        let mut is_left = true;
        while is_left && start.elapsed() < STOP_WITHIN {
            family::signal_children(Signal::SIGTERM, |pid| asked.insert(pid));
            // Being interrupted once more is no reason to cut the server's stop short.
            let _ = self.watch.step();
            is_left = !self.watch.is_deserted() || self.watch.helper.is_some();
        }
        family::end_all();
        is_left
    }
}

/// Servers and load tests often report errors on standard output.
fn last_words(of_errors: &str, output: &str) -> String {
    if of_errors.is_empty() { super::streams::last_line(output) } else { of_errors.into() }
}
