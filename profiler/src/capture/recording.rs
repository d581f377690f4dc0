//! One recording: choosing a back end that can work, and running it.

use super::{
    budget::Budget,
    ebpf::{self, Follower, Kernel, Prepared, Watch},
    event::{ProcessId, Sink},
    launch::{CannotStart, Launch},
    limits::MoreFiles,
    maps,
    observer::{Change, Observer},
    preload, procfs,
    ptrace::Ptrace,
    request::{Backend, Options, Outcome, Target},
    rights,
    session::{Probes, Session},
    signals::Signals,
    tracer::Tracer,
};
use anyhow::{Context, Error, Result, bail, ensure};
use nix::sys::signal::{SigSet, Signal};
use std::{
    collections::VecDeque,
    process::{Child, ExitStatus},
    time::{Duration, Instant},
};

/// A back end that has got far enough to be sure that it can work.
enum Started<'a> {
    Preload(&'a Launch),
    Launched(Box<dyn Probes>, Child),
    Attached(Box<dyn Probes>, ProcessId, Option<Duration>),
}

/// Why ebpf lets the next back end go first.
#[derive(Debug)]
struct SlowProbes;

impl std::fmt::Display for SlowProbes {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("this kernel lacks uprobe_multi, so placing and removing probes is slow")
    }
}

/// Records with the first of the back ends that can work. `announce` hears which, and why not those before it.
pub fn record(
    target: &Target,
    options: &Options,
    signals: &Signals,
    sink: &mut dyn Sink,
    announce: impl FnOnce(Backend, &[(Backend, Error)]),
) -> Result<Outcome> {
    check(target)?;
    let _files = matches!(target, Target::Attach { .. }).then(MoreFiles::allow);
    let (budget, mut refusals) = (options.budget.filter(|budget| budget.is_limit()), Vec::new());
    let mut waiting = VecDeque::from(options.backends.clone());
    let mut may_defer = matches!(target, Target::Launch(_)) || budget.is_some();
    while let Some(backend) = waiting.pop_front() {
        let defers = std::mem::take(&mut may_defer) && !waiting.is_empty();
        refusals.retain(|&(refused, _)| refused != backend);
        let mut observer = Observer::new(sink, budget.is_some());
        let started = match start(backend, defers, target, options, signals, &mut observer) {
            Ok(started) => started,
            Err(error) if error.is::<CannotStart>() => return Err(error),
            Err(error) => {
                if error.is::<SlowProbes>() {
                    waiting.insert(1, backend);
                }
                refusals.push((backend, error));
                continue;
            }
        };
        if let Started::Attached(_, root, _) = started
            && let Some(reason) = observer.blindness(root)
        {
            bail!(reason);
        }
        announce(backend, &refusals);
        let status = match started {
            Started::Preload(launch) => Some(preload::record(launch, options.sample_bytes, signals, sink)?),
            Started::Launched(probes, child) => Some(follow(probes, child, budget, signals, &mut observer)?),
            Started::Attached(probes, root, duration) => {
                watch(probes, root, duration, budget, signals, &mut observer)?;
                None
            }
        };
        return Ok(Outcome { backend, status });
    }
    let reasons: Vec<_> = refusals.iter().map(|(backend, why)| format!("{backend} cannot record: {why:#}")).collect();
    bail!(reasons.join("\n  and "))
}

fn check(target: &Target) -> Result<()> {
    let me = std::fs::read_link("/proc/self").ok().and_then(|link| link.to_str()?.parse().ok());
    ensure!(
        me == Some(std::process::id()),
        "/proc is missing or of another PID namespace; run: mount -t proc proc /proc"
    );
    match target {
        Target::Launch(launch) => _ = launch.executable()?,
        &Target::Attach { process: process @ ProcessId(id), .. } => {
            ensure!(procfs::is_alive(process), "no process has the id {id}; see `ps -e`");
            ensure!(me != Some(id), "process {id} is heapfit itself; name the program to record");
            let owner = procfs::status(id, "Tgid").unwrap_or_default();
            ensure!(owner == id.to_string(), "{id} is a thread; use --pid {owner}");
        }
    }
    Ok(())
}

fn start<'a>(
    backend: Backend,
    defers: bool,
    target: &'a Target,
    options: &Options,
    signals: &Signals,
    observer: &mut Observer,
) -> Result<Started<'a>> {
    let on_budget = options.budget.is_some_and(Budget::is_limit);
    Ok(match (backend, target) {
        (Backend::Preload, Target::Attach { .. }) => bail!("it can only launch a command; use ebpf or ptrace"),
        (Backend::Preload, Target::Launch(launch)) => {
            preload::check(launch, options.budget).map(|()| Started::Preload(launch))?
        }
        (Backend::Ptrace, Target::Launch(launch)) => {
            let (tracer, child) = Tracer::launch(launch, signals)?;
            Started::Launched(Box::new(Ptrace(tracer)), child)
        }
        (Backend::Ptrace, &Target::Attach { process, duration }) => {
            let (workers, strangers) = procfs::family(process);
            let mut probes = Ptrace(Tracer::attach(&workers)?);
            meet(&mut probes, process, observer)?;
            probes.switch(true, observer)?;
            mention(&strangers, observer);
            Started::Attached(Box::new(probes), process, duration)
        }
        (Backend::Ebpf, _) => {
            let kernel = Kernel::load(&options.variants)?;
            ensure!(kernel.has_multi() || !defers, SlowProbes);
            let slow_switches = on_budget && !kernel.has_multi();
            let prepared = Prepared::new(kernel, on_budget)?;
            let started = start_ebpf(prepared, target, signals, observer)?;
            if slow_switches {
                let warning = "this kernel lacks uprobe_multi, so a burst slows the target for up to a second; the \
                               budget holds only as an average over minutes, and --backend ptrace has shorter bursts";
                observer.warn(warning.into());
            }
            started
        }
    })
}

fn start_ebpf<'a>(
    prepared: Prepared,
    target: &Target,
    signals: &Signals,
    observer: &mut Observer,
) -> Result<Started<'a>> {
    match *target {
        Target::Launch(ref launch) => {
            let (tracer, child) = Tracer::launch(launch, signals)?;
            Ok(Started::Launched(Box::new(prepared.follow(Follower::Tracer(tracer))), child))
        }
        Target::Attach { process, duration } => {
            ensure!(!ebpf::has_lost_main_thread(process), "{}; use --backend ptrace", ebpf::MAIN_THREAD_EXITED);
            maps::regions(process).with_context(|| {
                format!("reading its memory map takes CAP_SYS_PTRACE ({})", rights::how_to_get_capabilities())
            })?;
            let (workers, strangers) = procfs::family(process);
            mention(&strangers, observer);
            let mut probes = prepared.follow(Follower::Watch(Watch::new(strangers)));
            observer.unannounced = true;
            for worker in workers {
                probes.apply(worker, Change::Image { new_main_thread: false }, observer)?;
            }
            Ok(Started::Attached(Box::new(probes), process, duration))
        }
    }
}

fn mention(strangers: &[ProcessId], observer: &mut Observer) {
    if let [first, ..] = strangers {
        observer.warn(format!("children that already ran other programs are left out, such as --pid {}", first.0));
    }
}

/// Waits for the root's first change.
fn meet(probes: &mut dyn Probes, root: ProcessId, observer: &mut Observer) -> Result<()> {
    while !observer.follows(root) && procfs::is_alive(root) {
        probes.poll(Duration::from_millis(20), observer)?;
    }
    Ok(())
}

/// Records a launched command until it ends.
fn follow(
    mut probes: Box<dyn Probes>,
    mut child: Child,
    budget: Option<Budget>,
    signals: &Signals,
    observer: &mut Observer,
) -> Result<ExitStatus> {
    let root = ProcessId(child.id());
    signals.forward_to(root.0);
    let _files = MoreFiles::allow();
    if let Err(error) = meet(&mut *probes, root, observer) {
        observer.warn(format!("the recording is incomplete: {error:#}"));
    }
    Session { probes: &mut *probes, observer, root, is_over: &|| false }.run(budget);
    drop(probes);
    if !observer.follows(root) && !observer.processes().is_empty() {
        observer.warn("processes that outlived the command were recorded only until it ended; see --pid".into());
        observer.queue.release([]);
    }
    let status = child.wait();
    signals.stop_forwarding();
    Ok(status?)
}

/// Records an attached process until it ends, the time is up or heapfit is interrupted.
fn watch(
    mut probes: Box<dyn Probes>,
    root: ProcessId,
    duration: Option<Duration>,
    budget: Option<Budget>,
    signals: &Signals,
    observer: &mut Observer,
) -> Result<()> {
    // A suspended heapfit could not end a burst, so Ctrl-Z waits until the probes are out.
    let suspensions: SigSet = [Signal::SIGTSTP, Signal::SIGTTOU].into_iter().collect();
    suspensions.thread_block()?;
    let start = Instant::now();
    let is_over = || signals.interrupted() || duration.is_some_and(|duration| start.elapsed() >= duration);
    Session { probes: &mut *probes, observer, root, is_over: &is_over }.run(budget);
    drop(probes);
    Ok(suspensions.thread_unblock()?)
}
