//! Following an attached process from outside, through `/proc`. It is never stopped, so news comes a little late.

use crate::capture::{
    event::ProcessId,
    observer::{Change, Observer, now},
    procfs,
};

/// The least nanoseconds between two looks.
const INTERVAL: u64 = 100_000_000;

pub struct Watch {
    /// Children that ran other programs before the attach.
    strangers: Vec<ProcessId>,
    next_look: u64,
}

impl Watch {
    pub fn new(strangers: Vec<ProcessId>) -> Self {
        Self { strangers, next_look: 0 }
    }

    pub fn look(&mut self, observer: &Observer) -> Vec<(ProcessId, Change)> {
        let (start, mut changes) = (now(), Vec::new());
        if start < self.next_look {
            return changes;
        }
        for process in observer.processes() {
            changes.push((process, if procfs::is_alive(process) { Change::Loaded } else { Change::Exited }));
            for child in procfs::children(process) {
                if !observer.follows(child) && !self.strangers.contains(&child) && procfs::is_alive(child) {
                    changes.extend([(child, Change::Forked { parent: process.0 }), (child, Change::Loaded)]);
                }
            }
        }
        self.next_look = now() + INTERVAL;
        changes
    }

    /// Puts off the next look after a slow one. Reading a huge map holds up the target's own `mmap`.
    pub fn took(&mut self, time: u64) {
        self.next_look = self.next_look.max(now() + 100 * time.min(INTERVAL / 5));
    }
}
