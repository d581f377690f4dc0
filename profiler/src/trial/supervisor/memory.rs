//! The memory of a run's processes over time.

use crate::capture::{event::ProcessId, residency::Resident};
use std::time::{Duration, Instant};

/// The timeline is thinned to half whenever it has this many points.
const MOST_POINTS: usize = 200;

/// Samples what the kernel's own peak, which is that of the largest single process, does not tell.
pub(super) struct MemoryWatch {
    /// The most that the processes held together, with each page that they share counted once.
    pub joint_peak: u64,
    /// The resident code and mapped files of the largest process.
    pub file_backed: u64,
    pub latest: u64,
    /// Seconds since the start, and the most that was held until the next point.
    timeline: Vec<(f64, u64)>,
    /// The least seconds from one point to the next.
    spacing: f64,
    largest: u64,
    /// The sum of what each look has found times the seconds since the one before, and of those seconds.
    byte_seconds: f64,
    seconds: f64,
    looked: Instant,
}

impl MemoryWatch {
    pub fn new() -> Self {
        Self {
            joint_peak: 0,
            file_backed: 0,
            latest: 0,
            timeline: Vec::new(),
            spacing: 0.0,
            largest: 0,
            byte_seconds: 0.0,
            seconds: 0.0,
            looked: Instant::now(),
        }
    }

    /// The average of what the processes have held together. `None` for a run that ended before the first look.
    pub fn mean(&self) -> Option<u64> {
        (self.byte_seconds > 0.0).then(|| (self.byte_seconds / self.seconds) as u64)
    }

    pub fn timeline(&self) -> Vec<(f64, u64)> {
        let last = (self.seconds > 0.0).then_some((self.seconds, self.latest));
        let in_milliseconds = |(time, bytes): (f64, u64)| ((time * 1e3).round() / 1e3, bytes);
        self.timeline.iter().copied().chain(last).map(in_milliseconds).collect()
    }

    /// `family` has each process with its parent.
    pub fn look(&mut self, family: &[(u32, u32)]) {
        let since: Duration = std::mem::replace(&mut self.looked, Instant::now()).elapsed();
        // A child of `vfork` shows its parent's memory as its own.
        let resident = |pid| Resident::of(ProcessId(pid));
        let own = |&(pid, parent)| Some((pid, resident(pid).filter(|&it| Some(it) != resident(parent))?));
        let processes: Vec<(u32, Resident)> = family.iter().filter_map(own).collect();
        let sizes = || processes.iter().map(|&(_, size)| size);
        let Some(largest) = sizes().max_by_key(|size| size.all) else { return };
        if largest.all >= self.largest {
            (self.largest, self.file_backed) = (largest.all, largest.files);
        }
        // Proportional sizes cost a walk of the page tables, which a shell beside one large program is not worth.
        let others = sizes().map(Resident::anonymous).sum::<u64>() - largest.anonymous();
        let joint = if others > largest.all / 50 {
            processes.iter().filter_map(|&(pid, _)| super::family::proportional_size(pid)).sum()
        } else {
            0
        };
        self.joint_peak = self.joint_peak.max(joint);
        self.latest = joint.max(largest.all);
        self.byte_seconds += self.latest as f64 * since.as_secs_f64();
        self.seconds += since.as_secs_f64();
        self.plot();
    }

    fn plot(&mut self) {
        match self.timeline.last_mut() {
            Some((time, bytes)) if self.seconds < *time + self.spacing => *bytes = self.latest.max(*bytes),
            _ => self.timeline.push((self.seconds, self.latest)),
        }
        if self.timeline.len() == MOST_POINTS {
            self.timeline = self.timeline.chunks(2).map(|pair| (pair[0].0, pair[0].1.max(pair[1].1))).collect();
            self.spacing = self.seconds / self.timeline.len() as f64;
        }
    }
}
