//! Interleaved rounds, in each of which every allocator runs the command once.

use super::{
    Allocator, Estimate, Input, Kind, Results, loader,
    supervisor::{self, Ending, Order, Run},
};
use crate::host::text::{printable, shell_words};
use anyhow::{Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::{ffi::OsString, path::PathBuf, time::Duration};

/// What to run.
#[derive(Debug)]
pub struct Job {
    pub command: Vec<OsString>,
    pub input: Input,
    /// The limit for each run. Without one, a run may take ten times as long as the warm-up, and ten seconds more.
    pub timeout: Option<Duration>,
    /// The heapfit binary, which supervises each run. By default it is the running program.
    pub heapfit: PathBuf,
}

impl Job {
    pub fn new(command: impl IntoIterator<Item = impl Into<OsString>>) -> Result<Self> {
        let command: Vec<OsString> = command.into_iter().map(Into::into).collect();
        ensure!(!command.is_empty(), "no command was given; put it after --");
        Ok(Self { command, input: Input::default(), timeout: None, heapfit: "/proc/self/exe".into() })
    }

    fn run(&mut self, allocator: &Allocator, timeout: Option<Duration>) -> Result<Run> {
        let order = Order { allocator: allocator.clone(), timeout, client: std::process::id() };
        self.input.feed(|input| supervisor::request(&self.heapfit, &order, &self.command, input))
    }
}

/// One run's figures.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Sample {
    pub round: usize,
    pub seconds: f64,
    /// User and system time of all the run's processes.
    pub cpu_seconds: f64,
    /// The peak of the largest process, or of all together where that is more.
    pub peak_rss: u64,
    /// The average over the run of what its processes held together.
    pub mean_rss: u64,
    /// The largest process's peak, less its code and mapped files.
    pub heap_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    Seconds,
    CpuSeconds,
    PeakRss,
    HeapBytes,
    MeanRss,
}

impl Metric {
    /// Never zero, so that it has a logarithm.
    fn of(self, sample: &Sample) -> f64 {
        let value = match self {
            Self::Seconds => sample.seconds,
            Self::CpuSeconds => sample.cpu_seconds,
            Self::PeakRss => sample.peak_rss as f64,
            Self::MeanRss => sample.mean_rss as f64,
            Self::HeapBytes => sample.heap_bytes as f64,
        };
        value.max(1e-6)
    }
}

/// An allocator and its runs so far.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub allocator: Allocator,
    pub samples: Vec<Sample>,
    /// Why it runs no more.
    pub disqualified: Option<String>,
    /// Whether a run's standard output differed from the warm-up's.
    pub output_differed: bool,
}

impl Entry {
    /// `None` before its first run, and once it is disqualified.
    pub fn estimate(&self, metric: Metric) -> Option<Estimate> {
        Estimate::of(self.samples.iter().map(|sample| metric.of(sample))).filter(|_| self.disqualified.is_none())
    }

    /// This entry's figure over `other`'s. The interval comes from runs of the same round, so a drift in the machine's
    /// speed does not widen it.
    pub fn ratio(&self, other: &Self, metric: Metric) -> Option<Estimate> {
        let value = self.estimate(metric)?.value / other.estimate(metric)?.value;
        let pairs = self.samples.iter().filter_map(|ours| {
            let theirs = other.samples.iter().find(|theirs| theirs.round == ours.round)?;
            Some(metric.of(ours) / metric.of(theirs))
        });
        Some(Estimate::of(pairs).map_or(Estimate { value, interval: None }, |paired| paired.centred_on(value)))
    }
}

#[derive(Debug)]
pub struct Trial {
    job: Job,
    /// The system allocator comes first.
    entries: Vec<Entry>,
    /// A run on the system allocator, which fills the caches and shows how the command should end.
    warm_up: Run,
    rounds: usize,
    /// Whether the system allocator sits the rounds out.
    screening: bool,
}

impl Trial {
    /// Runs the command once, unmeasured. The system allocator takes part whether or not `allocators` has it.
    pub fn start(mut job: Job, allocators: impl IntoIterator<Item = Allocator>) -> Result<Self> {
        let entries = field(allocators)?;
        let warm_up = job.run(&Allocator::system(), job.timeout)?;
        let remedy = match warm_up.ending {
            Ending::Exited(_) => return Ok(Self { job, entries, warm_up, rounds: 0, screening: false }),
            Ending::Killed(_) => "give a command that runs to its end",
            Ending::TimedOut(_) => "raise --timeout, or give a command that ends by itself",
        };
        bail!("under glibc the command {}; {remedy}", describe(&warm_up))
    }

    /// How long the unmeasured run took.
    pub fn first_run_seconds(&self) -> f64 {
        self.warm_up.wall.as_secs_f64()
    }

    /// From now on the system allocator does not run. That saves time while the others are only ranked among themselves.
    pub(crate) fn screen(&mut self) {
        self.screening = true;
    }

    /// Starts again with another field. The warm-up stands.
    pub(crate) fn restart(&mut self, allocators: impl IntoIterator<Item = Allocator>) -> Result<()> {
        (self.entries, self.rounds, self.screening) = (field(allocators)?, 0, false);
        Ok(())
    }

    /// Adds an allocator for the rounds to come.
    pub fn enter(&mut self, allocator: Allocator) -> Result<()> {
        add(&mut self.entries, allocator)
    }

    /// Drops the entries that `keep` rejects. The system allocator always stays.
    pub fn retain(&mut self, mut keep: impl FnMut(&Entry) -> bool) {
        self.entries.retain(|entry| entry.allocator.kind == Kind::System || keep(entry));
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Runs each allocator that is not disqualified once, in a random order.
    pub fn round(&mut self) -> Result<()> {
        self.round_showing(&ProgressBar::hidden())
    }

    /// Runs several rounds, and shows progress on a terminal.
    pub fn run(&mut self, rounds: usize) -> Result<()> {
        let style = ProgressStyle::with_template("run {pos}/{len}, about {eta} left: {wide_msg}")?;
        let progress = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
        for left in (1..=rounds).rev() {
            progress.set_length(progress.position() + (left * self.running().len()) as u64);
            self.round_showing(&progress)?;
        }
        Ok(())
    }

    /// `live_bytes` is the program's peak of requested bytes, from a profile. It gives fragmentation.
    pub fn results(&self, live_bytes: Option<u64>) -> Results {
        let mut results = Results::new(shell_words(&self.job.command), &self.entries, live_bytes);
        if self.warm_up.ending != Ending::Exited(0) {
            results.notes.push(format!("Under glibc too, the command {}.", describe(&self.warm_up)));
        }
        if let Some(library) = loader::inherited_allocator() {
            let library = printable(&library);
            results.notes.push(format!("LD_PRELOAD already has {library}, so the figures for glibc are that one's."));
        }
        results
    }

    fn running(&self) -> Vec<usize> {
        (usize::from(self.screening)..self.entries.len())
            .filter(|&index| self.entries[index].disqualified.is_none())
            .collect()
    }

    fn round_showing(&mut self, progress: &ProgressBar) -> Result<()> {
        let differing = |trial: &Self| trial.entries.iter().filter(|entry| entry.output_differed).count();
        let differed_before = differing(self);
        let mut order = self.running();
        // A run can inherit a cost from the one before it, so no allocator may keep the same predecessor. In a virtual
        // machine, huge pages that were freed a moment ago are far cheaper than those that the host has taken back.
        fastrand::shuffle(&mut order);
        for index in order {
            progress.set_message(printable(&self.entries[index].allocator.name));
            let sample = self.attempt(index)?;
            self.entries[index].samples.extend(sample);
            progress.inc(1);
        }
        self.rounds += 1;
        // The output may have changed with the clock or a file, since glibc's last run.
        if differing(self) > differed_before && !self.entries[0].output_differed {
            self.attempt(0)?;
        }
        Ok(())
    }

    /// Runs one entry, and notes what it did wrong.
    fn attempt(&mut self, index: usize) -> Result<Option<Sample>> {
        let entry = &mut self.entries[index];
        let timeout = self.job.timeout.unwrap_or(self.warm_up.wall * 10 + Duration::from_secs(10));
        let run = self.job.run(&entry.allocator, Some(timeout))?;
        if run.ending != self.warm_up.ending {
            ensure!(
                index != 0,
                "under glibc the command first {} and later {}; give a command that can be repeated",
                self.warm_up.ending,
                describe(&run)
            );
            entry.disqualified = Some(describe(&run));
            return Ok(None);
        }
        entry.output_differed |= run.output != self.warm_up.output;
        let (seconds, cpu_seconds) = (run.wall.as_secs_f64(), run.cpu.as_secs_f64());
        Ok(Some(Sample {
            round: self.rounds,
            seconds,
            cpu_seconds,
            peak_rss: run.peak_rss,
            mean_rss: run.mean_rss,
            heap_bytes: run.heap_bytes,
        }))
    }
}

fn field(allocators: impl IntoIterator<Item = Allocator>) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    let others = allocators.into_iter().filter(|allocator| allocator.kind != Kind::System);
    for allocator in std::iter::once(Allocator::system()).chain(others) {
        add(&mut entries, allocator)?;
    }
    Ok(entries)
}

fn add(entries: &mut Vec<Entry>, allocator: Allocator) -> Result<()> {
    ensure!(
        entries.iter().all(|entry| entry.allocator.name != allocator.name),
        "two allocators are named {}; give each its own name",
        printable(&allocator.name)
    );
    entries.push(Entry { allocator, samples: Vec::new(), disqualified: None, output_differed: false });
    Ok(())
}

fn describe(run: &Run) -> String {
    match run.last_words.as_str() {
        "" => run.ending.to_string(),
        words => format!("{} (\"{words}\")", run.ending),
    }
}
