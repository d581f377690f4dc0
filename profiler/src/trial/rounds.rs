//! Interleaved rounds, in each of which every allocator runs the command once.

use super::{
    Allocator, Entry, Gauge, Job, Kind, Results, Sample, Service, Take, loader,
    progress::Progress,
    subject::Subject,
    supervisor::{Ending, Order, Run, SERVER_HINT},
};
use crate::{
    capture::{Backend, Options, event::Sink},
    host::{
        executable::Executable,
        switches::Switch,
        text::{printable, shell_words},
    },
};
use anyhow::{Context, Result, bail, ensure};
use std::time::{Duration, Instant};

/// How a job is run, beyond the plain way.
#[derive(Debug, Default)]
pub(crate) struct Terms {
    pub service: Option<Service>,
    pub gauges: Vec<Gauge>,
    /// Whether every preloaded allocator runs with the program's switches set.
    pub sets_switches: bool,
    /// No run goes on past this.
    pub deadline: Option<Instant>,
}

#[derive(Debug)]
pub struct Trial {
    job: Job,
    terms: Terms,
    pub(crate) subject: Subject,
    pub(crate) progress: Progress,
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
    pub fn start(job: Job, allocators: impl IntoIterator<Item = Allocator>) -> Result<Self> {
        Self::start_on(job, Terms::default(), allocators.into_iter().collect())
    }

    pub(crate) fn start_on(mut job: Job, terms: Terms, allocators: Vec<Allocator>) -> Result<Self> {
        field(Allocator::system(), allocators.clone())?;
        let mut progress = Progress::default();
        progress.deadline = terms.deadline;
        let timeout = earlier(job.timeout, progress.time_left());
        let order =
            Order { service: terms.service.clone(), may_hint: true, ..Order::new(Allocator::system(), timeout) };
        let warm_up = progress.during("", || job.run(&order, drop))?;
        let subject = Subject::of(&warm_up, &job.command);
        let remedy = match (&warm_up.trouble, warm_up.ending) {
            _ if progress.time_left() == Some(Duration::ZERO) && terms.service.is_some() => "raise --time-limit".into(),
            (Some(trouble), _) => trouble.remedy.clone(),
            (None, Ending::Killed(_)) => "give a command that runs to its end".into(),
            (None, Ending::TimedOut(_)) if timeout == job.timeout => format!("raise --timeout, or, {SERVER_HINT}"),
            (None, Ending::TimedOut(_)) => format!("raise --time-limit, or, {SERVER_HINT}"),
            (None, Ending::Exited(_)) => {
                terms.gauges.iter().try_for_each(|gauge| read(gauge, &warm_up).map(drop))?;
                let entries = Vec::new();
                let mut trial = Self { job, terms, subject, progress, entries, warm_up, rounds: 0, screening: false };
                return trial.restart(allocators).map(|()| trial);
            }
        };
        bail!("under {} the command {}; {remedy}", subject.baseline.name, warm_up.describe())
    }

    /// How long the unmeasured run took.
    pub fn first_run_seconds(&self) -> f64 {
        self.warm_up.wall.as_secs_f64()
    }

    /// How the unmeasured run ended, unless that was with `status`.
    pub(crate) fn first_run_unless(&self, status: u8) -> Option<String> {
        (self.warm_up.ending != Ending::Exited(status.into())).then(|| self.warm_up.describe())
    }

    /// A sentence, if the command left processes behind as a daemon does.
    pub(crate) fn hint_of_daemon(&self) -> Option<String> {
        self.warm_up.left_processes.then(|| format!("The command left processes running; {SERVER_HINT}."))
    }

    /// Records one more run. Fails unless it ends as the first did.
    pub(crate) fn record(&mut self, sink: &mut dyn Sink) -> Result<()> {
        // Recording can make a program that does little but allocate ten times slower.
        let timeout = self.job.timeout.unwrap_or(self.warm_up.wall * 30 + Duration::from_secs(30));
        let timeout = earlier(Some(timeout), self.progress.time_left());
        let switches = self.switches();
        let take = Take { job: &mut self.job, service: self.terms.service.clone(), timeout, user: None, switches };
        let options = Options { backends: vec![Backend::Preload], ..Options::default() };
        let (_, run) = take.run(&options, None, sink, |_, _| {})?;
        let run = run?;
        let remedy = match (run.ending, self.progress.time_left()) {
            (_, Some(Duration::ZERO)) => "raise --time-limit",
            (Ending::TimedOut(_), _) => "raise --timeout, as recording slows a program",
            _ => "give a command that can be repeated, or a profile from `heapfit record --backend ebpf`",
        };
        ensure!(self.ends_well(&run), "while it was recorded the command {}; {remedy}", run.describe());
        Ok(())
    }

    /// Those that the preloaded allocators run with.
    pub(crate) fn switches(&self) -> Vec<Switch> {
        if self.terms.sets_switches { self.subject.switches.clone() } else { Vec::new() }
    }

    /// The allocator as it is run.
    pub(crate) fn switched(&self, mut allocator: Allocator) -> Allocator {
        if allocator.kind != Kind::System {
            let settings = self.switches().into_iter().map(Switch::setting);
            allocator.environment.extend(settings.map(|(variable, value)| (variable.into(), value.into())));
        }
        allocator
    }

    /// From now on the system allocator does not run. That saves time while the others are only ranked among themselves.
    pub(crate) fn screen(&mut self) {
        self.screening = true;
    }

    /// Starts again with another field. The warm-up stands.
    pub(crate) fn restart(&mut self, allocators: impl IntoIterator<Item = Allocator>) -> Result<()> {
        let entries = field(self.subject.baseline.clone(), allocators.into_iter().map(|it| self.switched(it)))?;
        (self.entries, self.rounds, self.screening) = (entries, 0, false);
        Ok(())
    }

    /// Adds an allocator for the rounds to come.
    pub fn enter(&mut self, allocator: Allocator) -> Result<()> {
        let allocator = self.switched(allocator);
        add(&mut self.entries, allocator)
    }

    /// Drops the entries that `keep` rejects. The system allocator always stays.
    pub fn retain(&mut self, mut keep: impl FnMut(&Entry) -> bool) {
        self.entries.retain(|entry| entry.allocator.is_baseline() || keep(entry));
    }

    /// The entry runs no more, and keeps its figures.
    pub(crate) fn retire(&mut self, name: &str) {
        self.entries.iter_mut().filter(|it| it.allocator.name == name).for_each(|it| it.details.dropped = true);
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Runs each allocator that is not disqualified once, in a random order.
    pub fn round(&mut self) -> Result<()> {
        let differing = |trial: &Self| trial.entries.iter().filter(|entry| entry.output_differed).count();
        let differed_before = differing(self);
        let mut order = self.running();
        // A run can inherit a cost from the one before it, so no allocator may keep the same predecessor. In a virtual
        // machine, huge pages that were freed a moment ago are far cheaper than those that the host has taken back.
        fastrand::shuffle(&mut order);
        for index in order {
            if let Some(run) = self.attempt(index)? {
                self.note(index, run)?;
            }
        }
        self.rounds += 1;
        // The output may have changed with the clock or a file, since glibc's last run.
        if differing(self) > differed_before && !self.entries[0].output_differed {
            self.attempt(0)?;
        }
        Ok(())
    }

    /// Runs several rounds, and shows progress on a terminal.
    pub fn run(&mut self, rounds: usize) -> Result<()> {
        for left in (1..=rounds).rev() {
            self.progress.announce(left * self.running().len());
            self.round()?;
        }
        Ok(())
    }

    /// `live_bytes` is the program's peak of requested bytes, from a profile. It gives fragmentation.
    pub fn results(&self, live_bytes: Option<u64>) -> Results {
        // With a switch, the entries do not all ask for the same bytes.
        let live_bytes = live_bytes.filter(|_| self.switches().is_empty());
        let mut results = Results::new(shell_words(&self.job.command), &self.entries, live_bytes);
        let baseline = &self.subject.baseline.name;
        results.notes.extend(self.first_run_unless(0).map(|it| format!("Under {baseline} too, the command {it}.")));
        results.notes.extend(self.hint_of_daemon());
        if let Some(library) = loader::inherited_allocator() {
            let library = printable(&library);
            results.notes.push(format!("LD_PRELOAD already has {library}, so the baseline's figures are that one's."));
        }
        for switch in self.switches() {
            results.notes.push(format!("Each preloaded allocator ran with {switch}, and {baseline} without."));
            results.notes.extend(switch.drawback());
        }
        results
    }

    /// The entries that the next round has.
    pub(crate) fn running(&self) -> Vec<usize> {
        let runs = |entry: &Entry| entry.disqualified.is_none() && !entry.details.dropped;
        (usize::from(self.screening)..self.entries.len()).filter(|&index| runs(&self.entries[index])).collect()
    }

    fn ends_well(&self, run: &Run) -> bool {
        run.ending == self.warm_up.ending && run.trouble.is_none()
    }

    /// Runs one entry, and notes what it did wrong. A run that the deadline cuts short counts for nothing.
    fn attempt(&mut self, index: usize) -> Result<Option<Run>> {
        let is_late = |progress: &Progress| progress.time_left() == Some(Duration::ZERO);
        if is_late(&self.progress) {
            return Ok(None);
        }
        let timeout = self.job.timeout.unwrap_or(self.warm_up.wall * 10 + Duration::from_secs(10));
        let order =
            Order::new(self.entries[index].allocator.clone(), earlier(Some(timeout), self.progress.time_left()));
        let order = Order { service: self.terms.service.clone(), ..order };
        let run = self.progress.during(&order.allocator.name, || self.job.run(&order, drop))?;
        if self.ends_well(&run) {
            // A server's log and a load's timings are never the same twice.
            self.entries[index].output_differed |= order.service.is_none() && run.output != self.warm_up.output;
            return Ok(Some(run));
        }
        if !is_late(&self.progress) {
            ensure!(
                index != 0,
                "under {} the command first {} and later {}; give a command that can be repeated",
                order.allocator.name,
                if order.service.is_some() { "worked".into() } else { self.warm_up.ending.to_string() },
                run.describe()
            );
            self.entries[index].disqualified = Some(run.describe());
        }
        Ok(None)
    }

    fn note(&mut self, index: usize, run: Run) -> Result<()> {
        let Entry { allocator, samples, details, .. } = &mut self.entries[index];
        details.readings.resize_with(self.terms.gauges.len(), Default::default);
        for (gauge, (name, values)) in self.terms.gauges.iter().zip(&mut details.readings) {
            name.clone_from(&gauge.name);
            values.extend(gauge.read(&run.text));
        }
        if let Some((library, worker)) = allocator.preload()?.zip(run.worker) {
            let library = library.canonicalize().unwrap_or(library);
            let is_mapped = worker.files.iter().any(|file| file.file_name() == library.file_name());
            let is_passed_over = Executable::open(&worker.program).plain_obstacle().is_some_and(|it| it.is_dangerous());
            // A brief run may be seen in another process each time, so one that is reached settles it.
            let is_unreached = (!is_mapped || is_passed_over) && (samples.is_empty() || details.unreached.is_some());
            details.unreached = is_unreached.then_some(worker.program);
        }
        details.ignored_stop |= run.had_to_kill;
        details.timeline = run.timeline;
        samples.push(Sample {
            round: self.rounds,
            seconds: run.wall.as_secs_f64(),
            cpu_seconds: run.cpu.as_secs_f64(),
            peak_rss: run.peak_rss,
            mean_rss: run.mean_rss,
            settled_rss: run.settled_rss,
            heap_bytes: run.heap_bytes,
        });
        Ok(())
    }
}

fn earlier(one: Option<Duration>, other: Option<Duration>) -> Option<Duration> {
    one.into_iter().chain(other).min()
}

fn read(gauge: &Gauge, run: &Run) -> Result<f64> {
    gauge.read(&run.text).with_context(|| {
        let end = run.text.trim_end().lines().next_back().unwrap_or_default().rsplit('\r').next().unwrap_or_default();
        format!(
            "--metric {} finds no number in the load's output, which ends \"{}\"; put the number in the pattern's first group",
            printable(&gauge.name),
            printable(end)
        )
    })
}

fn field(baseline: Allocator, allocators: impl IntoIterator<Item = Allocator>) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for allocator in std::iter::once(baseline).chain(allocators.into_iter().filter(|it| !it.is_baseline())) {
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
    entries.push(Entry::new(allocator));
    Ok(())
}
