//! Starting a run and waiting for its end.

use super::{
    Ending, Order, Run,
    family::{self, MemoryWatch},
    streams::Streams,
};
use crate::host::text::shell_words;
use anyhow::{Context, Result, bail, ensure};
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        prctl,
        resource::{UsageWho, getrusage},
        signal::{SigHandler, SigSet, Signal, signal},
        signalfd::{SfdFlags, SignalFd},
        time::TimeValLike,
    },
    unistd::setsid,
};
use std::{
    ffi::OsString,
    os::{fd::AsFd, unix::process::CommandExt},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

/// How long processes that outlive the command get to finish, before they are ended for the next run's sake.
const GRACE: Duration = Duration::from_secs(1);

pub(super) fn run(order: &Order, words: &[OsString]) -> Result<Run> {
    let signals = catch_signals()?;
    prctl::set_child_subreaper(true)?;
    prctl::set_pdeathsig(Signal::SIGUSR1)?;
    ensure!(std::os::unix::process::parent_id() == order.client, "the trial has ended");

    let mut command = command(order, words)?;
    let start = Instant::now();
    let mut child = command.spawn().with_context(|| {
        format!("cannot start {} (give its path, or check PATH and its permissions)", shell_words(&words[..1]))
    })?;
    let mut streams = Streams::of(&mut child);
    let mut memory = MemoryWatch::new();
    let outcome = wait(&child, start, order.timeout, &signals, &mut streams, &mut memory);
    family::end_all();
    let (ending, wall) = outcome?;

    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    let cpu = Duration::from_micros((usage.user_time() + usage.system_time()).num_microseconds() as u64);
    let largest = usage.max_rss() as u64 * 1024;
    let (output, last_words) = streams.finish();
    let (peak_rss, heap_bytes) = (largest.max(memory.joint_peak), largest.saturating_sub(memory.file_backed));
    let mean_rss = memory.mean().unwrap_or(peak_rss).min(peak_rss);
    Ok(Run { ending, wall, cpu, peak_rss, mean_rss, heap_bytes, output, last_words })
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

/// How and when the command ended.
fn wait(
    child: &Child,
    start: Instant,
    timeout: Option<Duration>,
    signals: &SignalFd,
    streams: &mut Streams,
    memory: &mut MemoryWatch,
) -> Result<(Ending, Duration)> {
    let mut ended = None;
    loop {
        let anyone_left = family::reap(|pid, ending| {
            if pid == child.id() {
                ended.get_or_insert((ending, start.elapsed()));
            }
        });
        let elapsed = start.elapsed();
        match (ended, timeout) {
            (Some((ending, wall)), _) if !anyone_left || elapsed > wall + GRACE => return Ok((ending, wall)),
            (None, Some(limit)) if elapsed > limit => return Ok((Ending::TimedOut(limit), elapsed)),
            _ => {}
        }
        let pause = memory.look_if_due().min(Duration::from_millis(50));
        let watched = streams.open().chain([signals.as_fd()]);
        let mut watched: Vec<_> = watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        match poll(&mut watched, PollTimeout::from(pause.as_millis() as u8 + 1)) {
            Ok(_) | Err(nix::Error::EINTR) => streams.read_some(),
            Err(error) => return Err(error.into()),
        };
        while let Some(caught) = signals.read_signal()? {
            if caught.ssi_signo != Signal::SIGCHLD as u32 {
                bail!("interrupted");
            }
        }
    }
}
