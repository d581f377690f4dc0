//! A trial's figures and winners.

use super::{Entry, Estimate, Metric};
use crate::tune::Goal;

#[derive(Clone, Debug, PartialEq)]
pub struct Conclusion {
    /// `None` where no goal was named, and the fastest, leanest and balanced allocators are listed as well.
    pub(crate) goal: Option<Goal>,
    /// The allocator to use. `None` leaves the program as it is.
    pub(crate) winner: Option<String>,
    /// The headline, and then its grounds.
    pub(crate) lines: Vec<String>,
    /// Shell commands, the last of which runs the program on the winner.
    pub(crate) deployment: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Results {
    /// The command line, quoted for a shell.
    pub command: String,
    /// The system allocator comes first.
    pub allocators: Vec<Standing>,
    pub fastest: String,
    pub leanest: String,
    /// The best sum of the ranks in time and in peak RSS. A tie goes to the leaner.
    pub balanced: String,
    /// What a reader should know before trusting the figures, as sentences.
    pub notes: Vec<String>,
    /// What to do about it all, once that has been drawn.
    pub conclusion: Option<Conclusion>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Standing {
    pub entry: Entry,
    /// `None` for an allocator that is disqualified or has not run.
    pub figures: Option<Figures>,
    pub output: Output,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Figures {
    pub seconds: Estimate,
    pub cpu_seconds: Estimate,
    pub peak_rss: Estimate,
    pub mean_rss: Estimate,
    /// Time over the system allocator's.
    pub time_ratio: Estimate,
    /// Peak RSS over the system allocator's.
    pub rss_ratio: Estimate,
    pub mean_rss_ratio: Estimate,
    pub cpu_ratio: Estimate,
    /// Only a server has these two.
    pub settled_rss: Option<Estimate>,
    pub settled_rss_ratio: Option<Estimate>,
    /// 1 - live bytes / heap bytes.
    pub fragmentation: Option<Estimate>,
}

/// How the command's standard output compares with its output on the system allocator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Output {
    Same,
    Changed,
    /// It differs from run to run on the system allocator too, so nothing can be said.
    Varies,
}

impl Standing {
    pub fn name(&self) -> &str {
        &self.entry.allocator.name
    }
}

impl Results {
    /// Ranks `entries`, of which the first is the system allocator's.
    pub fn new(command: String, entries: &[Entry], live_bytes: Option<u64>) -> Self {
        let baseline = &entries[0];
        let standing = |entry: &Entry| Standing {
            entry: entry.clone(),
            figures: figures(entry, baseline, live_bytes),
            output: match (baseline.output_differed || is_a_server(baseline), entry.output_differed) {
                (true, _) => Output::Varies,
                (false, true) => Output::Changed,
                (false, false) => Output::Same,
            },
        };
        let allocators: Vec<Standing> = entries.iter().map(standing).collect();

        let field: Vec<(&str, Figures)> = allocators
            .iter()
            .filter(|s| !s.entry.details.dropped)
            .filter_map(|s| Some((s.name(), s.figures?)))
            .collect();
        let ranks = |ours: &Figures| {
            let faster = field.iter().filter(|(_, other)| other.seconds.value < ours.seconds.value).count();
            let leaner = field.iter().filter(|(_, other)| other.peak_rss.value < ours.peak_rss.value).count();
            (faster, leaner)
        };
        let best = |order: fn((usize, usize)) -> (usize, usize)| {
            let winner = field.iter().min_by_key(|(_, figures)| order(ranks(figures)));
            winner.map_or(baseline.allocator.name.as_str(), |(name, _)| name).to_owned()
        };
        let fastest = best(|(time, memory)| (time, memory));
        let leanest = best(|(time, memory)| (memory, time));
        let balanced = best(|(time, memory)| (time + memory, memory));
        Self { command, notes: notes(&allocators), allocators, fastest, leanest, balanced, conclusion: None }
    }

    pub(crate) fn is_of_a_server(&self) -> bool {
        is_a_server(&self.allocators[0].entry)
    }

    pub fn get(&self, name: &str) -> Option<&Standing> {
        self.allocators.iter().find(|standing| standing.name() == name)
    }
}

fn is_a_server(entry: &Entry) -> bool {
    entry.samples.iter().any(|sample| sample.settled_rss.is_some())
}

fn figures(entry: &Entry, baseline: &Entry, live_bytes: Option<u64>) -> Option<Figures> {
    let heap = entry.estimate(Metric::HeapBytes)?;
    // Blocks that are never touched are live without being resident.
    let fragmentation = |live: u64| {
        let of = |heap: f64| (1.0 - live as f64 / heap).max(0.0);
        Estimate { value: of(heap.value), interval: heap.interval.map(|(low, high)| (of(low), of(high))) }
    };
    Some(Figures {
        seconds: entry.estimate(Metric::Seconds)?,
        cpu_seconds: entry.estimate(Metric::CpuSeconds)?,
        peak_rss: entry.estimate(Metric::PeakRss)?,
        mean_rss: entry.estimate(Metric::MeanRss)?,
        mean_rss_ratio: entry.ratio(baseline, Metric::MeanRss)?,
        cpu_ratio: entry.ratio(baseline, Metric::CpuSeconds)?,
        settled_rss: entry.estimate(Metric::SettledRss),
        settled_rss_ratio: entry.ratio(baseline, Metric::SettledRss),
        time_ratio: entry.ratio(baseline, Metric::Seconds)?,
        rss_ratio: entry.ratio(baseline, Metric::PeakRss)?,
        fragmentation: live_bytes.map(fragmentation),
    })
}

fn notes(allocators: &[Standing]) -> Vec<String> {
    let mut notes = Vec::new();
    for standing in allocators {
        let name = standing.name();
        if let Some(reason) = &standing.entry.disqualified {
            notes.push(format!("{name} is disqualified: the command {reason}."));
        } else if standing.output == Output::Changed {
            notes.push(format!("The command's output changed under {name}. Find out why before you use it."));
        }
    }
    let names = |has: fn(&Entry) -> bool| {
        let names = allocators.iter().filter(|standing| has(&standing.entry)).map(Standing::name);
        Some(names.collect::<Vec<_>>().join(", ")).filter(|names| !names.is_empty())
    };
    if let Some(program) = allocators.iter().find_map(|standing| standing.entry.details.unreached.as_ref()) {
        notes.push(format!(
            "The work was done by {}, where the preload did not take effect, so these figures say nothing of: {}.",
            crate::host::text::path(program),
            names(|entry| entry.details.unreached.is_some()).unwrap_or_default()
        ));
    }
    if let Some(names) = names(|entry| entry.details.ignored_stop) {
        notes.push(format!("The server did not stop on SIGTERM, and was killed, under: {names}."));
    }
    let baseline = &allocators[0];
    if baseline.entry.output_differed {
        notes.push(format!("The command's output varies under {} too, so it was not compared.", baseline.name()));
    }
    if baseline.entry.samples.len() == 1 {
        notes.push("One run cannot tell a difference from noise. Raise --runs.".into());
    }
    if baseline.figures.is_some_and(|figures| figures.seconds.value < 0.05) {
        let what = if is_a_server(&baseline.entry) { "load" } else { "command" };
        notes.push(format!("The {what} takes under 50 ms, much of it start-up. A longer one tells more."));
    }
    notes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trial::{Allocator, Sample};

    /// Five steady runs of each (name, seconds, peak RSS).
    fn results(field: &[(&str, f64, u64)]) -> Results {
        let entry = |&(name, seconds, peak_rss): &(&str, f64, u64)| Entry {
            samples: (0..5).map(|round| Sample::plain(round, seconds, peak_rss)).collect(),
            disqualified: (name == "broken").then(|| "crashed".into()),
            ..Entry::new(Allocator::tuned(name, name))
        };
        Results::new("app".into(), &field.iter().map(entry).collect::<Vec<_>>(), Some(75))
    }

    #[test]
    fn balanced_has_the_best_sum_of_ranks() {
        let all = results(&[("a", 4.0, 100), ("b", 1.0, 400), ("c", 2.0, 200), ("d", 3.0, 300), ("broken", 0.1, 1)]);
        assert_eq!([&all.fastest, &all.leanest, &all.balanced], ["b", "a", "c"]);
        let fragmentation = all.allocators[0].figures.unwrap().fragmentation.unwrap();
        assert!((fragmentation.value - 0.25).abs() < 1e-9);
    }

    #[test]
    fn a_tie_goes_to_the_leaner() {
        assert_eq!(results(&[("a", 1.0, 200), ("b", 2.0, 100)]).balanced, "b");
    }

    #[test]
    fn a_contrast_words_gains_losses_and_noise() {
        let all = results(&[("glibc", 2.0, 100), ("b", 1.5, 110), ("c", 2.001, 100)]);
        assert_eq!(all.contrast("b", "glibc").unwrap(), "25% less time and 10% more memory than glibc");
        assert_eq!(all.contrast("c", "glibc").unwrap(), "time and memory within noise of glibc");
    }
}
