//! The ebpf back end: uprobes, each scoped to one process.

mod calibrate;
mod closing;
mod kernel;
mod sys;
mod watch;

pub use calibrate::hit_cost;
pub use kernel::{Kernel, return_probes_are_safe};
pub use watch::Watch;

use super::{
    budget::Tally,
    event::{Event, ProcessId, Sink},
    maps::FileId,
    observer::{Change, Observer, now},
    procfs,
    session::Probes,
    tracer::Tracer,
};
use anyhow::{Context, Result};
use closing::{Spent, close_all};
use heapfit_probes::State;
use std::{
    collections::{HashMap, HashSet, hash_map::Entry},
    os::fd::OwnedFd,
    thread::{self, JoinHandle},
    time::Duration,
};

/// How soon the ring is read again after it held something.
const BUSY_TICK: Duration = Duration::from_millis(1);

/// Where news of forks, programs and libraries comes from.
pub enum Follower {
    /// A launched process is held at each while its probes go in.
    Tracer(Tracer),
    Watch(Watch),
}

pub struct Ebpf {
    kernel: Kernel,
    follower: Follower,
    links: HashMap<(ProcessId, FileId), Vec<OwnedFd>>,
    closing: Vec<JoinHandle<()>>,
    spent: Spent,
    /// Children that still run in their parent's memory. A perf event fires for all that share it, so they need none.
    vforked: HashSet<ProcessId>,
    on: bool,
    busy: bool,
    lost_calls: u64,
    hit_cost: f64,
    processors: f64,
    crowding: Crowding,
}

/// On a crowded machine a thread gets only a share of a processor, so a hit takes more of its time than of the
/// processor's.
struct Crowding {
    factor: f64,
    run_and_wait: [u64; 2],
}

impl Crowding {
    /// A thread that mostly sleeps waits long for its short turns, and hits add nothing to that.
    const MOST: f64 = 8.0;

    fn update(&mut self, processes: Vec<ProcessId>) {
        let times = processes.into_iter().map(procfs::run_and_wait);
        let [run, wait] = times.fold([0; 2], |sum, times| [sum[0] + times[0], sum[1] + times[1]]);
        let [run_before, wait_before] = std::mem::replace(&mut self.run_and_wait, [run, wait]);
        if run > run_before {
            self.factor = (1.0 + wait.saturating_sub(wait_before) as f64 / (run - run_before) as f64).min(Self::MOST);
        }
    }
}

/// The probes, loaded but not yet placed.
pub struct Prepared {
    kernel: Kernel,
    hit_cost: f64,
}

impl Prepared {
    pub fn new(mut kernel: Kernel, on_budget: bool) -> Result<Self> {
        // On a budget the target is never made to wait, and no more stacks are taken than need be.
        let state = State { throttle: u64::from(!on_budget), stacks: u64::from(on_budget) << 32, ..State::default() };
        kernel.set_state(state)?;
        // Perf events need more rights than loading does, and that has to show before a command starts.
        let hit_cost = if on_budget || !kernel.has_multi() { hit_cost(&mut kernel)? } else { 0.0 };
        Ok(Self { kernel, hit_cost })
    }

    pub fn follow(self, follower: Follower) -> Ebpf {
        let Self { kernel, hit_cost } = self;
        let processors = thread::available_parallelism().map_or(1, usize::from) as f64;
        let (links, closing, spent, vforked) = Default::default();
        let crowding = Crowding { factor: 1.0, run_and_wait: [0; 2] };
        Ebpf {
            kernel,
            follower,
            links,
            closing,
            spent,
            vforked,
            on: true,
            busy: false,
            lost_calls: 0,
            hit_cost,
            processors,
            crowding,
        }
    }
}

impl Ebpf {
    /// Takes note of a change, after the hits that came before it, and brings the process's probes up to date.
    pub fn apply(&mut self, process: ProcessId, change: Change, observer: &mut Observer) -> Result<()> {
        self.drain(observer)?;
        observer.apply(process, change);
        if change != Change::Loaded {
            self.vforked.remove(&process);
        }
        match change {
            Change::Exited if self.kernel.has_multi() => self.unlink(|owner| owner == process),
            Change::Exited => {
                self.spent.add(self.links.extract_if(|key, _| key.0 == process).flat_map(|(_, links)| links))
            }
            Change::Forked { parent } if !self.kernel.has_multi() && sys::share_memory(parent, process.0) => {
                self.vforked.insert(process);
            }
            // Links are tied to the main thread, and otherwise outlive an `exec`.
            Change::Image { new_main_thread: true } => {
                self.unlink(|owner| owner == process);
                self.finish_closing(observer)?;
            }
            _ => {}
        }
        self.link(process, observer)
    }

    fn link(&mut self, process: ProcessId, observer: &Observer) -> Result<()> {
        let is_wanted = self.on && !self.vforked.contains(&process);
        for code in observer.code(process).iter().filter(|code| is_wanted && code.module.has_allocator()) {
            if let (Entry::Vacant(links), Some(file)) = (self.links.entry((process, code.region.file)), &code.file) {
                match self.kernel.link(process, file, &code.module) {
                    Err(nix::Error::ESRCH) => {}
                    placed => _ = links.insert(placed.with_context(|| format!("cannot probe {:?}", code.region.path))?),
                }
            }
        }
        Ok(())
    }

    fn unlink(&mut self, chosen: impl Fn(ProcessId) -> bool) {
        self.closing.retain(|closing| !closing.is_finished());
        let links = self.links.extract_if(|(process, _), _| chosen(*process));
        self.closing.extend(close_all(links.flat_map(|(_, links)| links)));
    }

    fn finish_closing(&mut self, observer: &mut Observer) -> Result<()> {
        while !self.closing.iter().all(JoinHandle::is_finished) {
            thread::sleep(2 * BUSY_TICK);
            self.drain(observer)?;
        }
        self.drain(observer)
    }

    fn drain(&mut self, observer: &mut Observer) -> Result<()> {
        self.busy = self.kernel.drain(|bytes| observer.hit(bytes)) > 0;
        if self.busy {
            let State { drops, lost_calls, .. } = self.kernel.state()?;
            observer.drops = drops as u32;
            if lost_calls > self.lost_calls {
                observer.queue.event(Event::Lost { events: lost_calls - self.lost_calls });
                self.lost_calls = lost_calls;
            }
        }
        Ok(())
    }
}

impl Probes for Ebpf {
    fn poll(&mut self, wait: Duration, observer: &mut Observer) -> Result<()> {
        let wait = if self.busy { wait.min(BUSY_TICK) } else { wait };
        let changes = match &mut self.follower {
            Follower::Tracer(tracer) => Vec::from_iter(tracer.next(wait, observer)?),
            Follower::Watch(watch) => {
                thread::sleep(wait);
                watch.look(observer)
            }
        };
        for (process, change) in changes {
            let start = now();
            self.apply(process, change, observer)?;
            match &mut self.follower {
                Follower::Tracer(tracer) => tracer.release((process, change), observer, |_| Vec::new()),
                Follower::Watch(watch) => watch.took(now() - start),
            }
        }
        self.drain(observer)
    }

    fn switch(&mut self, on: bool, observer: &mut Observer) -> Result<()> {
        self.on = on;
        if !on {
            self.unlink(|_| true);
            self.finish_closing(observer)?;
            self.crowding.update(observer.processes());
            return Ok(());
        }
        for process in observer.processes() {
            if has_lost_main_thread(process) {
                observer.warn(format!("{MAIN_THREAD_EXITED}, so later calls are missing; use --backend ptrace"));
            }
            self.link(process, observer)?;
        }
        Ok(())
    }

    /// Threads pay for their own hits, side by side as far as there are processors.
    fn cost(&self, tally: &Tally) -> f64 {
        let hits = tally.busiest_thread as f64;
        let each = self.hit_cost + tally.copy_time as f64 / tally.hits.max(1) as f64;
        let turns = (hits * self.crowding.factor).max(tally.hits as f64 / self.processors);
        turns * each
    }

    fn detach(&mut self, observer: &mut Observer) -> Result<()> {
        self.on = false;
        self.unlink(|_| true);
        if let Follower::Tracer(tracer) = &mut self.follower {
            tracer.leave(|_| {});
        }
        self.finish_closing(observer)
    }
}

pub const MAIN_THREAD_EXITED: &str = "the process's main thread has exited, and the kernel ties probes to it";

pub fn has_lost_main_thread(process: ProcessId) -> bool {
    procfs::state(process.0) == Some('Z') && procfs::is_alive(process)
}
