//! Learning from ordinary launches, for programs that cannot be rerun for a benchmark.

use super::{
    Choice, Machine, Record, Source, Store, choose,
    files::Shelf,
    record::{Candidate, Sample},
};
use crate::{
    host::executable::Executable,
    trial::{Allocator, installed_peers},
};
use anyhow::Result;
use nix::sys::signal::Signal::{self, *};
use std::time::Duration;

const CRASHES: [Signal; 7] = [SIGSEGV, SIGBUS, SIGILL, SIGABRT, SIGFPE, SIGTRAP, SIGSYS];

pub struct Plan {
    /// For each candidate.
    pub samples: usize,
    /// The least time from one sampled launch to the next.
    pub interval: Duration,
    /// Whether a new record takes the installed peers as candidates.
    pub peers: bool,
    /// Candidates besides the system allocator, the untuned runtime and the installed peers.
    pub extra: Vec<Allocator>,
}

/// One launch that is watched.
pub struct Lesson {
    pub choice: Choice,
    sampled: bool,
}

impl Plan {
    /// Picks this launch's allocator, and notes it so that a concurrent launch takes the next.
    pub fn begin(&self, store: &Store, program: &Executable, machine: impl FnOnce() -> Machine) -> Result<Lesson> {
        let (choice, sampled) = store.update(program, |record, shelf| {
            self.enrol(record, shelf)?;
            let Some(place) = record.wanting().min_by_key(|&place| record.candidates[place].launches) else {
                return Ok((choose(Some(record), &record.build, machine), false));
            };
            if record.updated().elapsed().is_ok_and(|since| since < self.interval) {
                return Ok((Choice::system("the next sample is not due yet"), false));
            }
            record.touch();
            record.candidates[place].launches = record.candidates[place].launches.saturating_add(1);
            let candidate = &record.candidates[place];
            let why =
                format!("learning, with {} of its {} samples taken", record.counted(candidate).len(), self.samples);
            Ok((Choice { allocator: candidate.allocator.clone(), why }, true))
        })?;
        Ok(Lesson { choice, sampled })
    }

    /// A trial's results stand until there is a new candidate. Launches cannot be compared with them, so then every
    /// candidate starts again.
    fn enrol(&self, record: &mut Record, shelf: &Shelf) -> Result<()> {
        let mut offered = Vec::new();
        if record.updated_ms == 0 {
            offered.push(Allocator::runtime());
            offered.extend(self.peers.then(installed_peers).into_iter().flatten());
        }
        for allocator in &self.extra {
            offered.push(shelf.keep(allocator)?);
        }
        let known = record.candidates.len();
        for mut allocator in offered {
            if record.candidates.iter().all(|candidate| !candidate.allocator.is_like(&allocator)) {
                while record.candidates.iter().any(|candidate| candidate.allocator.name == allocator.name) {
                    allocator.name.push('+');
                }
                record.candidates.push(Candidate::new(allocator));
            }
        }
        if record.source == Source::Trial {
            if record.candidates.len() == known {
                return Ok(());
            }
            record.candidates.iter_mut().for_each(|candidate| candidate.samples.clear());
        }
        record.source = Source::Launches { samples: self.samples };
        Ok(())
    }
}

impl Lesson {
    /// Notes how the launch ended. Gives the signal if that bars its allocator.
    pub fn finish(&self, store: &Store, program: &Executable, sample: Sample) -> Result<Option<Signal>> {
        let allocator = &self.choice.allocator;
        // A shell script passes its command's crash on as 128 plus the signal. The system allocator is never barred:
        // it is what remains.
        let crash = CRASHES.into_iter().find(|&signal| 128 + signal as u8 == sample.status && !allocator.is_baseline());
        if !self.sampled && crash.is_none() {
            return Ok(None);
        }
        store.update(program, |record, _| {
            let learning = record.source != Source::Trial;
            let Some(candidate) = record.candidates.iter_mut().find(|candidate| candidate.allocator.is_like(allocator))
            else {
                return Ok(None);
            };
            if let Some(signal) = crash {
                candidate.barred = Some(format!("crashed with {signal}"));
                candidate.launches = candidate.launches.max(1);
            } else if learning {
                candidate.samples.push(sample);
            }
            Ok(crash)
        })
    }
}
