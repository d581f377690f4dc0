//! Following a process with ptrace. The tracing is done by a process of its own, which outlives heapfit for long
//! enough to restore the target's code. This is heapfit's side.

mod arch;
mod helper;
mod hit;
mod space;
mod start;
mod sys;
mod wire;

use super::{
    allocators::Point,
    event::ProcessId,
    launch::{self, Launch},
    observer::{Change, Loaded, Observer},
    rights,
    signals::Signals,
};
use crate::host::executable::{Executable, Obstacle};
use anyhow::{Result, bail, ensure};
use nix::{
    errno::Errno,
    sys::wait::waitpid,
    unistd::{Pid, Uid},
};
use start::Quarry;
use std::{os::unix::net::UnixStream, process::Child, time::Duration};
use wire::{Breakpoint, Channel, Notice, Order};

/// An emulated call or return would not reach a shadow stack, and the processor would then end the program.
const SHADOW_STACK: &str = "the program uses a shadow stack, which rules out breakpoints";

pub struct Tracer {
    helper: Pid,
    channel: Channel,
    /// A switch has been ordered, and not yet confirmed.
    pub switching: bool,
}

impl Tracer {
    /// The command's first change is its `exec`.
    pub fn launch(launch: &Launch, signals: &Signals) -> Result<(Self, Child)> {
        let executable = Executable::open(&launch.executable()?);
        ensure!(
            Uid::effective().is_root() || !matches!(executable.plain_obstacle(), Some(Obstacle::SetId)),
            "a set-uid program loses its rights when an ordinary user traces it; record it with sudo"
        );
        let tunables = std::env::var("GLIBC_TUNABLES").unwrap_or_default();
        ensure!(!tunables.contains("SHSTK") && !tunables.contains("aarch64_gcs"), SHADOW_STACK);
        let (gate, helpers_gate) = UnixStream::pair()?;
        let mut tracer = Self::start(Quarry::Launched(helpers_gate))?;
        let mut command = launch.command()?;
        signals.keep_ignored_in(&mut command);
        start::wait_at_gate(&mut command, tracer.helper, gate);
        let child = launch::spawn(&mut command);
        drop(command);
        tracer.confirm(None)?;
        Ok((tracer, child?))
    }

    pub fn attach(processes: &[ProcessId]) -> Result<Self> {
        ensure!(!processes.iter().copied().any(arch::has_shadow_stack), SHADOW_STACK);
        let mut tracer = Self::start(Quarry::Running(&processes.iter().map(|process| process.0).collect::<Vec<_>>()))?;
        tracer.confirm(processes.first().copied())?;
        Ok(tracer)
    }

    fn start(quarry: Quarry<'_>) -> Result<Self> {
        let (helper, channel) = start::start_helper(quarry)?;
        Ok(Self { helper, channel, switching: false })
    }

    fn confirm(&mut self, target: Option<ProcessId>) -> Result<()> {
        while !self.channel.has_message() && !self.channel.ended {
            self.channel.receive(Duration::from_secs(1), None);
        }
        match self.channel.take() {
            Some(Notice::Seized(0)) => Ok(()),
            Some(Notice::Seized(errno)) => bail!(rights::ptrace_refusal(target, Errno::from_raw(errno))),
            _ => bail!("the tracer process did not start"),
        }
    }

    /// Hands the observer the hits up to the next change, if one comes in time. A change has to be `release`d.
    pub fn next(&mut self, wait: Duration, observer: &mut Observer) -> Result<Option<(ProcessId, Change)>> {
        if !self.channel.has_message() {
            ensure!(!self.channel.ended, "the tracer process was killed");
            self.channel.receive(wait, None);
        }
        while let Some(notice) = self.channel.take() {
            match notice {
                Notice::Hit(bytes) => _ = observer.hit(bytes),
                Notice::Changed(process, change) => return Ok(Some((ProcessId(process), change))),
                Notice::Switched => self.switching = false,
                Notice::Warning(warning) => observer.warn(warning.to_owned()),
                Notice::Seized(_) => {}
            }
        }
        Ok(None)
    }

    /// Lets the process go on after a change, with breakpoints on the loader and on what `points` picks.
    pub fn release(
        &mut self,
        (process, change): (ProcessId, Change),
        observer: &Observer,
        points: impl Fn(&Loaded) -> Vec<Point>,
    ) {
        if change == Change::Exited {
            return;
        }
        let mut breakpoints = Vec::new();
        for code in observer.code(process) {
            breakpoints.extend(points(code).into_iter().chain(code.module.loader).filter_map(|point| {
                let address = code.address_of(point.offset)?;
                Some(Breakpoint { address, probe: point.probe.0, instruction: point.instruction? })
            }));
        }
        self.order(Order::Release(breakpoints));
    }

    pub fn switch(&mut self, on: bool) {
        self.switching = true;
        self.order(Order::Switch(on));
    }

    fn order(&mut self, order: Order) {
        self.channel.post(&order);
        self.channel.flush();
    }

    /// Returns when the code is restored and every thread let go.
    pub fn leave(&mut self, mut hit: impl FnMut(&[u8])) {
        let _ = self.channel.close();
        while !self.channel.ended || self.channel.has_message() {
            match self.channel.take() {
                Some(Notice::Hit(bytes)) => hit(bytes),
                Some(_) => {}
                None => self.channel.receive(Duration::from_secs(1), None),
            }
        }
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        self.leave(|_| {});
        let _ = waitpid(self.helper, None);
    }
}
