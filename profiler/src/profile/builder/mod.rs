//! From the event stream to a profile. Each process has a heap of its own, which is added to the totals when it ends.

mod blocks;
mod catalogue;
mod contexts;
mod heap;
mod process;
mod rows;
mod shared;
mod tally;
mod totals;
mod traces;

use super::{Profile, Run, usage::add};
use crate::{
    capture::event::{Event, ProcessId, Sink, Time},
    symbols::{AddressSpace, Search},
};
use process::Process;
use shared::Shared;
use std::path::PathBuf;
use tally::whole;
use totals::Totals;

/// The most distinct warnings, and the most executables with a built-in allocator, that a run names.
const MAX_REMARKS: usize = 32;

/// Takes a recording's events and finishes into its profile. Apart from live blocks, its memory is bounded.
#[derive(Default)]
pub struct Builder {
    processes: Vec<Process>,
    /// The index in `processes` of the one that made the last event.
    current: usize,
    shared: Shared,
    totals: Totals,
    run: Run,
    paused_at: Option<Time>,
    paused_ns: u64,
}

impl Sink for Builder {
    /// Inlined into a sink that wraps the builder, which would otherwise copy each event and stall on its fresh stores.
    #[inline(always)]
    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Allocated { origin, ref request, block: Some(block) } => {
                let (process, shared) = self.process(origin.process);
                process.allocate(origin, request, block, shared);
            }
            Event::Freed { origin, block } => {
                let (process, shared) = self.process(origin.process);
                process.free(origin, block, shared);
            }
            _ => self.other_event(event),
        }
    }
}

impl Builder {
    /// So far, scaled as the profile's will be.
    pub fn allocations(&self) -> u64 {
        whole(self.totals.allocations + self.processes.iter().map(|process| process.allocations).sum::<f64>())
    }

    pub fn lost_events(&self) -> u64 {
        self.shared.lost_events
    }

    /// Ends the recording at its latest event, and names its addresses.
    pub fn finish(mut self, backend: &str, search: &Search) -> Profile {
        let end = self.shared.latest;
        while let Some(process) = self.processes.pop() {
            self.retire(process, end);
        }
        let duration_ns = self.shared.advance(end);
        let paused_ns = self.paused_ns + self.paused_at.map_or(0, |since| end.0 - since.0);
        let run = Run {
            backend: backend.to_owned(),
            duration_ns,
            observed_ns: duration_ns.saturating_sub(paused_ns),
            timeline: std::mem::take(&mut self.shared.timeline).finish(duration_ns),
            ..self.run
        };
        self.totals.into_profile(run, self.shared, search)
    }

    #[inline(never)]
    fn other_event(&mut self, event: Event<'_>) {
        match event {
            Event::Allocated { block: Some(_), .. } | Event::Freed { .. } => self.event(event),
            Event::Allocated { block: None, .. } => self.shared.failed_allocations += self.shared.weight,
            Event::Resizing { origin, block } => {
                let (process, shared) = self.process(origin.process);
                process.heap.begin_resize(origin.thread, block, shared.weight);
            }
            Event::Resized { origin, request, block } => {
                let (process, shared) = self.process(origin.process);
                process.resized(origin, &request, block, shared);
            }
            Event::Image { process, time, executable } => {
                self.start(process, time, executable, AddressSpace::default())
            }
            Event::Forked { parent, child } => {
                let parent = self.processes.iter().find(|process| process.id == parent);
                let (executable, code) = parent.map(|it| (it.executable.clone(), it.code.clone())).unwrap_or_default();
                self.start(child, self.shared.latest, executable, code);
            }
            Event::Exited { process, time } => _ = self.end(process, time),
            Event::Mapped { process, mapping } => {
                let (process, shared) = self.process(process);
                process.map(&mapping, shared);
            }
            Event::Lost { events } => add(&mut self.shared.lost_events, events),
            Event::Paused { time } => {
                self.shared.advance(time);
                self.paused_at.get_or_insert(time);
            }
            Event::Resumed { time, weight } => self.resume(time, weight),
            Event::Warning(warning) => remark(&mut self.run.warnings, warning),
            Event::BuiltInAllocator { executable } => {
                remark(&mut self.run.built_in_allocators, executable.to_string_lossy().into());
            }
        }
    }

    #[inline(always)]
    fn process(&mut self, id: ProcessId) -> (&mut Process, &mut Shared) {
        if self.processes.get(self.current).is_none_or(|process| process.id != id) {
            self.switch_to(id);
        }
        (&mut self.processes[self.current], &mut self.shared)
    }

    #[cold]
    fn switch_to(&mut self, id: ProcessId) {
        self.current = self.processes.iter().position(|process| process.id == id).unwrap_or_else(|| {
            self.run.processes += 1;
            self.processes.push(Process::new(id, PathBuf::new(), AddressSpace::default()));
            self.processes.len() - 1
        });
    }

    fn start(&mut self, id: ProcessId, time: Time, executable: PathBuf, code: AddressSpace) {
        self.run.processes += u32::from(!self.end(id, time));
        self.processes.push(Process::new(id, executable, code));
    }

    /// Whether the process was known.
    fn end(&mut self, id: ProcessId, time: Time) -> bool {
        self.shared.advance(time);
        let Some(index) = self.processes.iter().position(|process| process.id == id) else { return false };
        let process = self.processes.swap_remove(index);
        let left = self.retire(process, time);
        self.shared.live_bytes_changed(time, -left);
        true
    }

    /// Gives the bytes that were still alive.
    fn retire(&mut self, mut process: Process, time: Time) -> f64 {
        let time = self.paused_at.unwrap_or(time);
        if self.shared.weight != 1.0 {
            self.shared.end_burst(&mut process, time);
        }
        let left = process.heap.live_bytes();
        self.totals.add(process, time, self.shared.weight);
        left
    }

    /// A burst is only ended here, so that a last pause leaves the blocks of an exact recording as they are.
    fn resume(&mut self, time: Time, weight: f64) {
        if let Some(since) = self.paused_at.take() {
            self.processes.iter_mut().for_each(|process| self.shared.end_burst(process, since));
            self.paused_ns += time.0.saturating_sub(since.0);
        }
        self.shared.advance(time);
        self.shared.weight = if weight.is_normal() && weight > 0.0 { weight } else { 1.0 };
        self.run.estimated |= self.shared.weight != 1.0;
    }
}

fn remark(remarks: &mut Vec<String>, remark: String) {
    if remarks.len() < MAX_REMARKS && !remarks.contains(&remark) {
        remarks.push(remark);
    }
}
