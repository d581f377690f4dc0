//! Asking the kernel about the recorded processes while they run: how much is resident, and what it holds.

use super::{census, process::Process, shared::Shared};
use crate::{
    capture::{event::ProcessId, residency::Resident},
    profile::{Census, Detail, ResidentPoint},
};
use nix::time::ClockId;
use std::time::{Duration, Instant};

const MAX_POINTS: usize = 512;
/// Between two readings, for a young recording and for an old one.
const BETWEEN_READINGS_NS: (u64, u64) = (500_000, 50_000_000);
/// A census is followed by a pause of so many times its processor time: after one at a new peak, and before a routine one.
const PAUSE_FOR_PEAK: u32 = 6;
const PAUSE_FOR_ROUTINE: u32 = 50;

#[derive(Default)]
pub struct Gauge {
    points: Vec<ResidentPoint>,
    step_ns: u64,
    due_ns: u64,
    /// The process of `at_peak`, and of `at_end`.
    largest: Option<ProcessId>,
    at_peak: Option<Census>,
    at_end: Option<Census>,
    /// The latest census of a heap that had come to rest, and until when the heap stayed like that.
    at_rest: Option<(Census, u64)>,
    /// The largest process's live bytes, and since when they have been about that many.
    level: (u64, u64),
    /// When the latest census ended, and the processor time that it took.
    latest: Option<(Instant, Duration)>,
}

impl Gauge {
    /// Tells whether a reading was due.
    pub fn tick(&mut self, time_ns: u64, processes: &mut [Process], shared: &Shared) -> bool {
        if time_ns < self.due_ns {
            return false;
        }
        let wait = (time_ns / 256).clamp(BETWEEN_READINGS_NS.0, BETWEEN_READINGS_NS.1);
        self.due_ns = time_ns + wait * (1 + processes.len() as u64 / 4);
        self.read(time_ns, processes);

        let live = processes.iter().find(|it| Some(it.id) == self.largest).map_or(0, |it| it.heap.live_bytes() as u64);
        if live.abs_diff(self.level.0) > live / 16 {
            self.level = (live, time_ns);
        }
        // A heap that has shrunk is counted sooner, since that takes less time.
        let shrinkage = self.at_end.as_ref().map_or(1, |census| (census.live / live.max(1)).clamp(1, 8)) as u32;
        let has_paused = |times| self.latest.is_none_or(|(end, cost)| end.elapsed() >= cost * times);
        let (may_peak, may_repeat) = (has_paused(PAUSE_FOR_PEAK), has_paused(PAUSE_FOR_ROUTINE / shrinkage));
        let is_stale = self.at_end.as_ref().is_some_and(|census| time_ns >= census.time_ns + 8 * wait);
        let largest = processes.iter().max_by_key(|process| size(process));
        let routine = processes.iter().find(|process| Some(process.id) == self.largest && is_stale && may_repeat);
        if let Some(process) = largest.filter(|process| may_peak && self.is_new_peak(process)).or(routine) {
            self.count(time_ns, process, shared);
            if time_ns >= self.level.1 + 4 * wait {
                self.at_rest = self.at_end.clone().map(|census| (census, time_ns));
            }
        }
        if let Some((_, until)) = self.at_rest.as_mut().filter(|(census, _)| census.time_ns >= self.level.1) {
            *until = time_ns;
        }
        true
    }

    /// The last chance to look at that process.
    pub fn last_look(&mut self, time_ns: u64, id: Option<ProcessId>, processes: &mut [Process], shared: &Shared) {
        self.read(time_ns, processes);
        let matters = |process: &&Process| Some(process.id) == self.largest || self.is_new_peak(process);
        if let Some(process) = processes.iter().find(|it| Some(it.id) == id.or(self.largest)).filter(matters) {
            self.count(time_ns, process, shared);
        }
    }

    /// A service that frees everything on its way out is shown as it was before, since that is what it holds all day.
    pub fn finish(mut self, detail: &mut Detail) {
        if let (Some(peak), Some((rest, until)), Some(end)) = (&self.at_peak, self.at_rest, &self.at_end)
            && (4 * end.live..peak.live / 2).contains(&rest.live)
            && rest.time_ns >= peak.time_ns
            && until >= end.time_ns / 4 * 3
        {
            self.at_end = Some(rest);
        }
        (detail.resident, detail.at_peak, detail.at_end) = (self.points, self.at_peak, self.at_end);
    }

    fn read(&mut self, time_ns: u64, processes: &mut [Process]) {
        let (mut anonymous, mut files) = (0, 0);
        for process in processes {
            process.resident = Resident::of(process.id);
            let Some(resident) = process.resident else { continue };
            process.ceiling = Some(resident.anonymous());
            // Processes of one recording share most of their code.
            (anonymous, files) = (anonymous + resident.anonymous(), files.max(resident.files));
        }
        let resident_bytes = anonymous + files;
        match self.points.last_mut() {
            _ if resident_bytes == 0 => {}
            Some(last) if time_ns <= last.time_ns + self.step_ns => {
                last.resident_bytes = last.resident_bytes.max(resident_bytes)
            }
            _ => self.points.push(ResidentPoint { time_ns, resident_bytes }),
        }
        if self.points.len() == MAX_POINTS {
            self.step_ns = 2 * time_ns / MAX_POINTS as u64;
            self.points.dedup_by(|next, kept| {
                let is_near = next.time_ns <= kept.time_ns + self.step_ns;
                kept.resident_bytes = kept.resident_bytes.max(if is_near { next.resident_bytes } else { 0 });
                is_near
            });
        }
    }

    fn is_new_peak(&self, process: &Process) -> bool {
        size(process) > self.at_peak.as_ref().map_or(0, |peak| peak.resident + peak.live.min(peak.resident)) / 32 * 33
    }

    fn count(&mut self, time_ns: u64, process: &Process, shared: &Shared) {
        let Some(resident) = process.resident.filter(|_| !shared.has_bursts) else { return };
        let (start, sees_all) = (processor_time(), shared.lost_events == 0 && shared.sampling.is_none());
        let census = census::take(process, resident, &shared.catalogue, sees_all, time_ns);
        // A process that has just ended shows no pages.
        if Resident::of(process.id).is_none() {
            return;
        }
        if self.is_new_peak(process) {
            (self.largest, self.at_peak) = (Some(process.id), Some(census.clone()));
        }
        (self.at_end, self.latest) = (Some(census), Some((Instant::now(), processor_time() - start)));
    }
}

/// Resident memory often stays at its peak while the heap empties, so live bytes count too.
fn size(process: &Process) -> u64 {
    process.resident.map_or(0, |resident| resident.all + (process.heap.live_bytes() as u64).min(resident.all))
}

/// This thread's. On a busy machine the clock on the wall would make a census seem far dearer than it is.
fn processor_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}
