//! The tracer process. It follows threads and processes, serves breakpoints, and when heapfit hangs up, for whatever
//! reason, puts the code back and lets go.

use super::{
    arch::Registers,
    hit::Hits,
    space::{Armed, Space},
    sys::{self, Resume, Stop},
    wire::{Channel, Notice, Order},
};
use crate::capture::{
    event::ProcessId,
    observer::{Change, now},
    procfs,
};
use heapfit_probes::{Action, Probe};
use nix::{
    errno::Errno,
    sys::{ptrace, signalfd::SignalFd},
    unistd::Pid,
};
use rustc_hash::FxHashMap;
use std::{os::fd::AsFd, path::Path, time::Duration};

/// Hits are sent in batches of at most this many bytes and nanoseconds.
const BATCH: (usize, u64) = (1 << 17, 500_000);
/// After a stop, the next is awaited without sleeping for this many nanoseconds. Waking a processor that has gone idle
/// takes longer than all the rest of a stop.
const EAGERNESS: u64 = 100_000;
/// A thread in an uninterruptible sleep may be on its way to a signal. After so many nanoseconds it is not.
const LONG_SLEEP: u64 = 2_000_000_000;

#[derive(Clone, Copy)]
struct Thread {
    process: u32,
    memalign_output: u64,
}

pub struct Helper {
    pub channel: Channel,
    /// Readable when a thread has stopped.
    stops: SignalFd,
    threads: FxHashMap<Pid, Thread>,
    /// New threads that stopped before their parent's report of them. They wait for it.
    unclaimed: FxHashMap<Pid, Stop>,
    spaces: FxHashMap<u32, Space>,
    armed: Armed,
    hits: Hits,
}

impl Helper {
    pub fn new(channel: Channel, stops: SignalFd) -> Self {
        let (threads, unclaimed, spaces) = Default::default();
        Self { channel, stops, threads, unclaimed, spaces, armed: Armed::All, hits: Hits::new() }
    }

    /// Traces every thread, also those that appear meanwhile.
    pub fn seize(&mut self, process: u32) -> nix::Result<()> {
        let mut tried = Vec::new();
        while let fresh @ [_, ..] = &untried_threads(process, &tried)[..] {
            for &id in fresh {
                let thread = Pid::from_raw(id as i32);
                match sys::seize(thread) {
                    Ok(()) => _ = self.threads.insert(thread, Thread { process, memalign_output: 0 }),
                    // It has ended, or was spawned by one that is traced, whose report will claim it.
                    Err(_) if matches!(procfs::state(id), None | Some('Z' | 'X')) => {}
                    Err(_) if procfs::status(id, "TracerPid") == Some(std::process::id().to_string()) => {}
                    Err(error) => return Err(error),
                }
            }
            tried.extend_from_slice(fresh);
        }
        self.threads.values().any(|thread| thread.process == process).then_some(()).ok_or(Errno::ESRCH)
    }

    /// The process runs a program that is new to heapfit.
    pub fn announce(&mut self, process: u32, new_main_thread: bool) {
        self.spaces.insert(process, Space::open(process));
        self.hold(process, Change::Image { new_main_thread });
    }

    pub fn serve(&mut self) {
        let (mut sent, mut last_stop) = (now(), 0);
        let has_own_processor = std::thread::available_parallelism().is_ok_and(|count| count.get() > 1);
        while !self.channel.ended {
            // Each thread is served about once between two looks at the orders.
            let served = std::iter::from_fn(sys::next_stop).take(self.threads.len().max(1));
            let served = served.map(|(thread, stop)| self.on_stop(thread, stop)).count();
            if self.channel.unsent() > BATCH.0 || now() - sent > BATCH.1 {
                self.channel.flush();
                sent = now();
            }
            let idle = if self.channel.unsent() > 0 { Duration::from_nanos(BATCH.1) } else { Duration::from_secs(1) };
            last_stop = if served > 0 { now() } else { last_stop };
            let is_eager = has_own_processor && self.armed == Armed::All && now() - last_stop < EAGERNESS;
            if is_eager && served == 0 {
                std::thread::yield_now();
            }
            self.wait(if served > 0 || is_eager { Duration::ZERO } else { idle });
            while let Some(order) = self.channel.take() {
                self.obey(order, 0);
            }
        }
    }

    fn wait(&mut self, time: Duration) {
        self.channel.receive(time, Some(self.stops.as_fd()));
        if !time.is_zero() {
            let _ = self.stops.read_signal();
        }
    }

    /// Restores the code, and stays until no thread can have a breakpoint's signal on its way. Sleeping threads have
    /// none and are not woken: the kernel lets go of them when this process ends.
    pub fn leave(&mut self) {
        self.armed = Armed::None;
        self.spaces.values().for_each(|space| _ = space.arm(Armed::None));
        self.channel.flush();
        let start = now();
        loop {
            let is_settled = |thread: &Pid| match procfs::state(thread.as_raw() as u32) {
                None | Some('S' | 'Z' | 'X') => true,
                Some('D') => now() - start > LONG_SLEEP && !has_trap_pending(*thread),
                _ => false,
            };
            let busy: Vec<Pid> = self.threads.keys().copied().filter(|thread| !is_settled(thread)).collect();
            if busy.iter().filter(|&&thread| ptrace::interrupt(thread).is_ok()).count() == 0 {
                return;
            }
            self.wait(Duration::from_millis(1));
            while let Some((thread, stop)) = sys::next_stop() {
                self.on_stop(thread, stop);
            }
        }
    }

    /// Tells whether the order releases the process that is held.
    fn obey(&mut self, order: Order, held: u32) -> bool {
        match order {
            Order::Switch(on) => {
                self.armed = if on { Armed::All } else { Armed::LoaderOnly };
                self.spaces.values().for_each(|space| _ = space.arm(self.armed));
                self.channel.post(&Notice::Switched);
                self.channel.flush();
                false
            }
            Order::Release(breakpoints) => {
                if self.spaces.get_mut(&held).is_some_and(|space| !space.replace(breakpoints, self.armed)) {
                    self.channel.post(&Notice::Warning(
                        "some breakpoints could not be placed, so calls are missing; is another profiler attached?",
                    ));
                }
                true
            }
        }
    }

    /// Reports a change, and waits for heapfit to place its probes.
    fn hold(&mut self, process: u32, change: Change) {
        if self.armed == Armed::None {
            return;
        }
        self.channel.post(&Notice::Changed(process, change));
        self.channel.flush();
        while change != Change::Exited && !self.channel.ended {
            match self.channel.take() {
                Some(order) => {
                    if self.obey(order, process) {
                        return;
                    }
                }
                None => self.channel.receive(Duration::from_secs(1), None),
            }
        }
    }

    fn on_stop(&mut self, thread: Pid, stop: Stop) {
        if let Stop::Executed(former) = stop {
            self.on_exec(thread, former);
        }
        let Some(&Thread { process, .. }) = self.threads.get(&thread) else {
            self.unclaimed.insert(thread, stop);
            return;
        };
        let how = match stop {
            Stop::Ended => return self.on_end(thread, process),
            Stop::Signal(libc::SIGTRAP) if self.on_trap(thread).is_some() => Resume::Run(0),
            Stop::Signal(signal) => Resume::Run(signal),
            Stop::Suspended => Resume::Listen,
            Stop::Spawned(child) => {
                self.on_spawn(process, child);
                Resume::Run(0)
            }
            Stop::Executed(_) | Stop::Other => Resume::Run(0),
        };
        if self.armed != Armed::None {
            return sys::resume(thread, how);
        }
        if stop == Stop::Other
            && let Ok(mut registers) = Registers::of(thread)
            && registers.restart_interrupted_wait()
        {
            let _ = registers.store(thread);
        }
        let signal = if let Resume::Run(signal) = how { signal } else { 0 };
        if has_trap_pending(thread) {
            sys::resume(thread, Resume::Run(signal));
        } else {
            sys::resume(thread, Resume::Detach(signal));
            self.threads.remove(&thread);
        }
    }

    fn on_exec(&mut self, thread: Pid, former: Pid) {
        let process = thread.as_raw() as u32;
        self.threads.remove(&former);
        self.threads.insert(thread, Thread { process, memalign_output: 0 });
        self.announce(process, former != thread);
    }

    fn on_end(&mut self, thread: Pid, process: u32) {
        self.threads.remove(&thread);
        if self.threads.values().all(|other| other.process != process) && self.spaces.remove(&process).is_some() {
            self.hold(process, Change::Exited);
        }
    }

    fn on_spawn(&mut self, parent: u32, child: Pid) {
        let id = child.as_raw() as u32;
        // A thread that has vanished already was killed with its process.
        let is_thread = Path::new(&format!("/proc/{parent}/task/{id}")).exists() || procfs::state(id).is_none();
        self.threads.insert(child, Thread { process: if is_thread { parent } else { id }, memalign_output: 0 });
        if !is_thread && let Some(space) = self.spaces.get(&parent).map(|space| space.fork(id)) {
            // The copy may have been made before the last switch.
            space.arm(self.armed);
            self.spaces.insert(id, space);
            self.hold(id, Change::Forked { parent });
        }
        if let Some(stop) = self.unclaimed.remove(&child) {
            self.on_stop(child, stop);
        }
    }

    /// `None` when the trap is the program's own.
    fn on_trap(&mut self, id: Pid) -> Option<()> {
        let (thread, mut registers) = (self.threads.get_mut(&id)?, Registers::of(id).ok()?);
        let (process, space) = (thread.process, self.spaces.get(&thread.process)?);
        let breakpoint = space.breakpoint(registers.breakpoint()).filter(|_| sys::trapped(id))?;
        let probe = Probe(breakpoint.probe).in_process(process);
        if self.armed == Armed::All
            && !probe.is(Action::Loader)
            && let Some(hit) = self.hits.record(probe, (id, &registers), space, &mut thread.memalign_output)
        {
            self.channel.post(&Notice::Hit(hit));
        }
        if registers.emulate(id, breakpoint.instruction).is_err() {
            // The stack has to grow, or has overflowed. The real instruction deals with either.
            space.set(&breakpoint, false);
            registers.rewind();
            self.channel.post(&Notice::Warning("a stack ran out inside the allocator, and calls after it are missing"));
        }
        let _ = registers.store(id);
        if probe.is(Action::Loader) {
            self.hold(process, Change::Loaded);
        }
        Some(())
    }
}

fn untried_threads(process: u32, tried: &[u32]) -> Vec<u32> {
    procfs::threads(ProcessId(process)).into_iter().filter(|thread| !tried.contains(thread)).collect()
}

/// An interrupt is reported before the signal of a breakpoint that the thread has just hit.
fn has_trap_pending(thread: Pid) -> bool {
    let bits = |key| procfs::status_bits(thread.as_raw() as u32, key);
    bits("SigPnd") & !bits("SigBlk") & 1 << (libc::SIGTRAP - 1) != 0
}
