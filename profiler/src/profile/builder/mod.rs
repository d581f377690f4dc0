//! From the event stream to a profile. Each process has a heap of its own, which is added to the totals when it ends.

mod attribution;
mod blocks;
mod catalogue;
mod census;
mod contexts;
mod gauge;
mod heap;
mod process;
mod rows;
mod shared;
mod tally;
mod territory;
mod threads;
mod totals;
mod traces;
mod trends;

use super::{Interval, Moment, Profile, Run, Sampling, usage::add};
use crate::{
    capture::event::{Event, Note, ProcessId, Sink, Time},
    symbols::Search,
};
use gauge::Gauge;
use process::Process;
use shared::Shared;
use std::path::PathBuf;
use tally::whole;
use totals::Totals;
use trends::Trends;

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
    trends: Trends,
    /// Only for events of real processes.
    gauge: Option<Gauge>,
    doubt: Option<(f64, f64)>,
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
                self.pass(origin.time);
                let (process, shared) = self.process(origin.process);
                process.allocate(origin, request, block, shared);
            }
            Event::Freed { origin, block } => {
                self.pass(origin.time);
                let (process, shared) = self.process(origin.process);
                process.free(origin, block, shared);
            }
            _ => self.other_event(event),
        }
    }

    fn note(&mut self, note: Note) {
        let Self { gauge, processes, shared, .. } = self;
        match (note, gauge) {
            (Note::Tick { time }, Some(gauge)) => {
                if gauge.tick(shared.since_start(time), processes, shared) {
                    shared.threads.read_names();
                }
            }
            (Note::Ending { process, time }, Some(gauge)) => {
                gauge.last_look(shared.since_start(time), Some(process), processes, shared)
            }
            (Note::Tick { .. } | Note::Ending { .. }, None) => {}
            (Note::Sampling { bytes }, _) => {
                (shared.sampling, self.run.detail.sample_bytes) = (Sampling::every(bytes), bytes);
                self.run.estimated |= bytes > 0;
            }
            (Note::Doubt { low, high }, _) => self.doubt = Some((low, high)),
        }
    }
}

impl Builder {
    /// One that also asks the kernel about the processes of its events.
    pub(crate) fn watching() -> Self {
        Self { gauge: Some(Gauge::default()), ..Self::default() }
    }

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
        self.pass(end);
        if let Some(mut gauge) = self.gauge.take() {
            gauge.last_look(self.shared.since_start(end), None, &mut self.processes, &self.shared);
            gauge.finish(&mut self.run.detail);
        }
        while let Some(process) = self.processes.pop() {
            self.retire(process, end);
        }
        self.trends.finish(&mut self.run.detail);
        if self.shared.has_bursts {
            let times = |factor: f64| whole(self.totals.allocations * factor);
            let interval =
                |(low, high): (f64, f64)| Interval { low: times(low), high: high.is_finite().then(|| times(high)) };
            let detail = &mut self.run.detail;
            (detail.allocations, detail.at_peak, detail.at_end) = (self.doubt.map(interval), None, None);
            (detail.moments, detail.trends) = Default::default();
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

    /// Comes before a change to the heaps at that time.
    #[inline(always)]
    fn pass(&mut self, time: Time) {
        if self.shared.since_start(time) >= self.trends.due_ns {
            self.note_trends(time);
        }
    }

    #[cold]
    fn note_trends(&mut self, time: Time) {
        let now = Moment { time_ns: self.shared.since_start(time), allocations: self.allocations() };
        self.trends.catch_up(now, &self.processes, &self.shared.catalogue);
    }

    #[inline(never)]
    fn other_event(&mut self, event: Event<'_>) {
        match event {
            Event::Allocated { block: Some(_), .. } | Event::Freed { .. } => self.event(event),
            Event::Allocated { block: None, .. } => self.shared.failed_allocations += self.shared.weight,
            Event::Resizing { origin, block } => {
                self.pass(origin.time);
                let (process, shared) = self.process(origin.process);
                process.heap.begin_resize(origin.thread, block, shared.weight);
            }
            Event::Resized { origin, request, block } => {
                let (process, shared) = self.process(origin.process);
                process.resized(origin, &request, block, shared);
            }
            Event::Image { process, time, executable } => {
                self.start(Process::new(process, executable, &self.shared), time)
            }
            Event::Forked { parent, child } => {
                let child = match self.processes.iter().find(|process| process.id == parent) {
                    Some(parent) => parent.fork(child, &self.shared),
                    None => Process::new(child, PathBuf::new(), &self.shared),
                };
                self.start(child, self.shared.latest);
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
                self.processes.iter_mut().for_each(|it| it.has_size_classes |= it.executable == executable);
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
            self.processes.push(Process::new(id, PathBuf::new(), &self.shared));
            self.processes.len() - 1
        });
    }

    fn start(&mut self, process: Process, time: Time) {
        self.run.processes += u32::from(!self.end(process.id, time));
        self.processes.push(process);
    }

    /// Whether the process was known.
    fn end(&mut self, id: ProcessId, time: Time) -> bool {
        self.shared.advance(time);
        self.pass(time);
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
            process.end_burst(time, &mut self.shared);
        }
        let left = process.heap.live_bytes();
        self.totals.add(process, time, self.shared.weight);
        left
    }

    /// A burst is only ended here, so that a last pause leaves the blocks of an exact recording as they are.
    fn resume(&mut self, time: Time, weight: f64) {
        if let Some(since) = self.paused_at.take() {
            self.processes.iter_mut().for_each(|process| process.end_burst(since, &mut self.shared));
            self.paused_ns += time.0.saturating_sub(since.0);
        }
        self.shared.advance(time);
        self.shared.weight = if weight.is_normal() && weight > 0.0 { weight } else { 1.0 };
        self.shared.has_bursts |= self.shared.weight != 1.0;
        self.run.estimated |= self.shared.has_bursts;
    }
}

fn remark(remarks: &mut Vec<String>, remark: String) {
    if remarks.len() < MAX_REMARKS && !remarks.contains(&remark) {
        remarks.push(remark);
    }
}
