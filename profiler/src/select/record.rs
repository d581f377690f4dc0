//! What is known of one build of one program.

use super::files::Shelf;
use crate::trial::{self, Allocator, Entry, Kind, Output, Results};
use anyhow::Result;
use serde::{Deserialize, Serialize};
use std::{
    cmp::Reverse,
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

/// Learning gives up on a candidate after this many times the launches that it should have needed.
const PATIENCE: usize = 3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub path: String,
    pub build: String,
    pub source: Source,
    /// When the last trial ended or the last sampled launch began, in milliseconds since 1970.
    pub updated_ms: u64,
    /// The system allocator comes first.
    pub candidates: Vec<Candidate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// `compare` or `fit`. Times are wall times.
    Trial,
    /// Ordinary launches, until each candidate has this many samples. Times are CPU times.
    Launches { samples: usize },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Candidate {
    pub allocator: Allocator,
    pub samples: Vec<Sample>,
    /// Sampled launches that have begun.
    pub launches: u64,
    /// Why it is never picked, as the rest of a sentence that starts with "the program".
    pub barred: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub seconds: f64,
    pub peak_rss: u64,
    /// As a shell gives it. A trial's runs all end alike, and are saved with 0.
    pub status: u8,
}

impl Candidate {
    pub fn new(allocator: Allocator) -> Self {
        Self { allocator, samples: Vec::new(), launches: 0, barred: None }
    }

    /// Why it cannot be picked today.
    pub fn hindrance(&self) -> Option<String> {
        let missing = match &self.allocator.kind {
            Kind::Library(path) if !path.is_file() => Some(format!("{} is gone", path.display())),
            Kind::Tuned(path) if !Shelf::is_intact(path) => Some("its saved config is gone or damaged".into()),
            _ => None,
        };
        self.barred.as_ref().map(|reason| format!("the program {reason}")).or(missing)
    }
}

impl Record {
    pub fn new(path: String, build: String) -> Self {
        Self {
            path,
            build,
            source: Source::Trial,
            updated_ms: 0,
            candidates: vec![Candidate::new(Allocator::system())],
        }
    }

    pub fn is_sound(&self) -> bool {
        let mut samples = self.candidates.iter().flat_map(|candidate| &candidate.samples);
        self.candidates.first().is_some_and(|first| first.allocator.is_baseline())
            && samples.all(|sample| (0.0..1e12).contains(&sample.seconds))
            && self.updated_ms < 1 << 47
    }

    pub fn updated(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.updated_ms)
    }

    pub fn touch(&mut self) {
        self.updated_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
    }

    /// Replaces all that was measured. What was barred stays barred.
    pub fn take_trial(&mut self, results: &Results, shelf: &Shelf) -> Result<()> {
        let earlier = std::mem::take(&mut self.candidates);
        // A peer that was dropped after a run or two could look best by luck.
        let is_known = |it: &&trial::Standing| !it.entry.details.dropped || it.entry.samples.len() > 2;
        for standing in results.allocators.iter().filter(is_known) {
            let changed = (standing.output == Output::Changed).then(|| "printed other output".to_owned());
            let sample = |run: &trial::Sample| Sample { seconds: run.seconds, peak_rss: run.peak_rss, status: 0 };
            self.candidates.push(Candidate {
                samples: standing.entry.samples.iter().map(sample).collect(),
                barred: standing.entry.disqualified.clone().or(changed),
                ..Candidate::new(shelf.keep(&standing.entry.allocator)?)
            });
        }
        // A bar from a trial is that trial's to lift, but a crash in real use outweighs a trial that went well.
        for crashed in earlier.into_iter().filter(|candidate| candidate.barred.is_some() && candidate.launches > 0) {
            match self.candidates.iter_mut().find(|new| new.allocator.is_like(&crashed.allocator)) {
                Some(new) => (new.barred, new.launches) = (crashed.barred, crashed.launches),
                None => self.candidates.push(Candidate { samples: Vec::new(), ..crashed }),
            }
        }
        self.source = Source::Trial;
        self.touch();
        Ok(())
    }

    /// The candidate's samples that ended as most launches do. One that failed early would look fast and lean.
    pub fn counted<'a>(&self, candidate: &'a Candidate) -> Vec<&'a Sample> {
        let mut statuses = BTreeMap::<u8, usize>::new();
        for sample in &self.candidates[0].samples {
            *statuses.entry(sample.status).or_default() += 1;
        }
        let usual = statuses.into_iter().max_by_key(|&(status, count)| (count, Reverse(status)));
        candidate.samples.iter().filter(|sample| sample.status == usual.unwrap_or_default().0).collect()
    }

    /// The places of the candidates that need more samples.
    pub fn wanting(&self) -> impl Iterator<Item = usize> {
        let needed = self.needed();
        let wants = move |candidate: &Candidate| {
            self.counted(candidate).len() < needed
                && candidate.samples.len() < needed.saturating_mul(PATIENCE)
                && candidate.hindrance().is_none()
        };
        let learning = self.source != Source::Trial;
        (0..self.candidates.len()).filter(move |&place| learning && wants(&self.candidates[place]))
    }

    /// The figures and winners among the candidates that can be picked today, ranked as `compare` ranks them.
    pub fn results(&self) -> Results {
        let entry = |candidate: &Candidate| {
            let counted = self.counted(candidate);
            let few = counted.len() < self.needed() && !candidate.allocator.is_baseline();
            let run = |(round, sample): (usize, &Sample)| trial::Sample::plain(round, sample.seconds, sample.peak_rss);
            Entry {
                disqualified: candidate.hindrance().or_else(|| few.then(|| "too few samples".into())),
                samples: counted.into_iter().enumerate().map(run).collect(),
                ..Entry::new(candidate.allocator.clone())
            }
        };
        Results::new(self.path.clone(), &self.candidates.iter().map(entry).collect::<Vec<_>>(), None)
    }

    fn needed(&self) -> usize {
        match self.source {
            Source::Trial => 1,
            Source::Launches { samples } => samples,
        }
    }
}
