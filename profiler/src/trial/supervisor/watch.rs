//! Starting a command, and keeping an eye on its processes.

use super::{
    Ending, Order, Run, family,
    memory::MemoryWatch,
    streams::{Printed, Streams},
    worker::WorkerWatch,
};
use crate::{capture::launch::User, host::text::shell_words};
use anyhow::{Context, Result, bail, ensure};
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        prctl,
        signal::{SigHandler, SigSet, Signal, signal},
        signalfd::{SfdFlags, SignalFd},
    },
    time::ClockId,
    unistd::setsid,
};
use std::{
    ffi::OsString,
    os::{fd::AsFd, unix::process::CommandExt},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

pub(super) struct Watch {
    pub start: Instant,
    /// How and when the first process ended.
    pub ended: Option<(Ending, Duration)>,
    /// Of the process that was collected last.
    pub latest_ending: Ending,
    /// The first that any collected process had.
    pub crash: Option<Ending>,
    /// A child that is not the command's, until it has ended.
    pub helper: Option<u32>,
    first: u32,
    has_children: bool,
    collected_cpu: Duration,
    signals: SignalFd,
    streams: Streams,
    memory: MemoryWatch,
    work: WorkerWatch,
    look_due: Instant,
}

impl Watch {
    pub fn start(order: &Order, words: &[OsString]) -> Result<Self> {
        let signals = catch_signals()?;
        prctl::set_child_subreaper(true)?;
        prctl::set_pdeathsig(Signal::SIGUSR1)?;
        ensure!(std::os::unix::process::parent_id() == order.client, "the trial has ended");

        let mut command = command(order, words)?;
        let start = Instant::now();
        let mut child = command.spawn().with_context(|| {
            format!("cannot start {} (give its path, or check PATH and its permissions)", shell_words(&words[..1]))
        })?;
        Ok(Self {
            start,
            ended: None,
            latest_ending: Ending::Exited(0),
            crash: None,
            helper: None,
            first: child.id(),
            has_children: true,
            collected_cpu: Duration::ZERO,
            signals,
            streams: Streams::of(&mut child, order.keeps_text),
            memory: MemoryWatch::new(),
            work: WorkerWatch::default(),
            look_due: Instant::now() + Duration::from_millis(1),
        })
    }

    /// Waits a moment for output, for a process's end or for the next look. Fails if the run is interrupted.
    pub fn step(&mut self) -> Result<()> {
        let pause = self.look_if_due().min(Duration::from_millis(50));
        let watched = self.streams.open().chain([self.signals.as_fd()]);
        let mut watched: Vec<_> = watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        match poll(&mut watched, PollTimeout::from(pause.as_millis() as u8 + 1)) {
            Ok(_) | Err(nix::Error::EINTR) => self.streams.read_some(),
            Err(error) => return Err(error.into()),
        };
        let mut is_interrupted = false;
        while let Some(caught) = self.signals.read_signal()? {
            is_interrupted |= caught.ssi_signo != Signal::SIGCHLD as u32;
        }
        self.has_children = family::reap(|pid, ending, cpu| {
            if self.helper.take_if(|helper| *helper == pid).is_some() {
                return;
            }
            if pid == self.first {
                self.ended.get_or_insert((ending, self.start.elapsed()));
            }
            self.crash = self.crash.or(ending.is_crash().then_some(ending));
            (self.latest_ending, self.collected_cpu) = (ending, self.collected_cpu + cpu);
        });
        if is_interrupted {
            bail!("interrupted");
        }
        Ok(())
    }

    /// Whether all of the command's processes had ended at the last step.
    pub fn is_deserted(&self) -> bool {
        let only_helper_is_left = |helper| self.ended.is_some() && family::children(std::process::id()) == [helper];
        !self.has_children || self.helper.is_some_and(only_helper_is_left)
    }

    pub fn processes(&self) -> Vec<u32> {
        family::descendants(self.helper).into_iter().map(|(pid, _)| pid).collect()
    }

    /// Of all the command's processes so far.
    pub fn cpu_time(&self) -> Duration {
        let living = self.processes().into_iter();
        self.collected_cpu + living.map(|pid| family::own_cpu_time(pid) + family::collected_cpu_time(pid)).sum()
    }

    /// Gives what the processes hold together.
    pub fn look_now(&mut self) -> u64 {
        let family = family::descendants(self.helper);
        self.memory.look(&family);
        self.work.look(&family.iter().map(|&(pid, _)| pid).collect::<Vec<_>>());
        self.memory.latest
    }

    pub fn printed(&mut self) -> Printed {
        self.streams.printed()
    }

    pub fn figures(&mut self) -> Run {
        self.figures_with_peak(0)
    }

    /// All but the ending and the times. `largest` is the kernel's peak for the largest process.
    pub fn figures_with_peak(&mut self, largest: u64) -> Run {
        let Printed { output, last_words, text, errors } = self.printed();
        let peak_rss = largest.max(self.memory.joint_peak).max(self.memory.latest);
        Run {
            peak_rss,
            mean_rss: self.memory.mean().unwrap_or(peak_rss).min(peak_rss),
            heap_bytes: largest.saturating_sub(self.memory.file_backed),
            timeline: self.memory.timeline(),
            worker: self.work.worker.clone(),
            programs: self.work.programs.iter().cloned().collect(),
            output,
            last_words,
            text,
            errors,
            ..Run::default()
        }
    }

    /// The time until the next look. Looks are spaced to take a fiftieth of one core at most.
    fn look_if_due(&mut self) -> Duration {
        let used = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from);
        let now = Instant::now();
        if now >= self.look_due {
            let before = used();
            self.look_now();
            let pause = (now - self.start).min(Duration::from_millis(20));
            self.look_due = now + pause.max(used().saturating_sub(before) * 50);
        }
        self.look_due.saturating_duration_since(Instant::now())
    }
}

/// Routes to a descriptor the ends of children, the client's end, and the signals that would otherwise end us.
fn catch_signals() -> Result<SignalFd> {
    // SAFETY: the default action runs no code of ours.
    let reset = |caught| unsafe { signal(caught, SigHandler::SigDfl) };
    reset(Signal::SIGCHLD)?;
    let mut caught = Signal::SIGCHLD | Signal::SIGUSR1;
    for stop in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT] {
        if reset(stop)? == SigHandler::SigIgn {
            // SAFETY: nor does ignoring a signal, as `nohup` asked.
            unsafe { signal(stop, SigHandler::SigIgn) }?;
        } else {
            caught.add(stop);
        }
    }
    caught.thread_block()?;
    Ok(SignalFd::with_flags(&caught, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?)
}

fn command(order: &Order, words: &[OsString]) -> Result<Command> {
    let (program, arguments) = words.split_first().context("no command was given")?;
    let mut command = Command::new(program);
    command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped());
    order.allocator.apply(&mut command)?;
    if let Some(name) = &order.user {
        User::find(name)?.assume_in(&mut command);
    }
    // In a session of its own, the command cannot wait on the terminal, and its `kill 0` does not reach heapfit.
    let detach = || {
        setsid()?;
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        Ok(SigSet::empty().thread_set_mask()?)
    };
    // SAFETY: `detach` makes three system calls, and takes no lock.
    unsafe { command.pre_exec(detach) };
    Ok(command)
}
