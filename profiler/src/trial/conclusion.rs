//! What to do, by a trial's results: the one verdict that the terminal, the page and the JSON all give.

use super::{Allocator, Conclusion, Entry, Estimate, Kind, Metric, Output, Results, Sample, Standing};
use crate::{
    host::{libraries::Library, text::shell_words},
    tune::Goal,
};
use anyhow::Result;

/// A cache may be emptied, and a service's user may not be able to read it.
const SERVICE_FOLDER: &str = "/usr/local/lib/heapfit";

/// What the goal makes of some figures, or of their ratios. A server's time is both the load's and its own CPU time, and
/// what it holds once it has settled counts as much as its mean.
fn cost(goal: Goal, figure: impl Fn(Metric) -> Option<f64>) -> Option<f64> {
    let (mut time, mut held) = (figure(Metric::Seconds)?, figure(Metric::MeanRss)?);
    if let Some(settled) = figure(Metric::SettledRss) {
        (time, held) = ((time * figure(Metric::CpuSeconds)?).sqrt(), (held * settled).sqrt());
    }
    Some(goal.cost_over_time(time, figure(Metric::PeakRss)?, held))
}

impl Sample {
    pub(crate) fn cost(&self, goal: Goal) -> f64 {
        cost(goal, |metric| metric.of(self)).expect("every run has a time and a size")
    }
}

impl Entry {
    /// Whether it is ahead by the goal's measure, counting only differences that are beyond noise.
    pub(crate) fn beats(&self, other: &Self, goal: Goal) -> bool {
        self.beats_as_best_of(1, other, goal)
    }

    fn beats_as_best_of(&self, tries: usize, other: &Self, goal: Goal) -> bool {
        // Only a gain has to allow for the luck of being picked.
        let is_noise =
            |it: Estimate| it.as_best_of(if it.value < 1.0 { tries } else { 1 }, self.samples.len()).within_noise();
        let beyond_noise = |metric| self.ratio(other, metric).map(|it| if is_noise(it) { 1.0 } else { it.value });
        // A small sure gain must not win beside a large loss that the runs are too few to prove.
        let as_measured = cost(goal, |metric| Some(self.ratio(other, metric)?.value));
        cost(goal, beyond_noise).zip(as_measured).is_some_and(|(sure, as_measured)| sure <= -0.01 && as_measured < 0.0)
    }
}

impl Conclusion {
    pub(crate) fn of(results: &Results, named_goal: Option<Goal>) -> Result<Self> {
        let (goal, baseline) = (named_goal.unwrap_or_default(), &results.allocators[0].entry);
        let is_fit_for_use = |it: &&Standing| it.output != Output::Changed && it.entry.details.unreached.is_none();
        let mut field: Vec<(f64, &Entry)> = (results.allocators[1..].iter().filter(is_fit_for_use))
            .filter(|standing| !standing.entry.details.dropped)
            .filter_map(|Standing { entry, .. }| Some((cost(goal, |it| Some(entry.estimate(it)?.value))?, entry)))
            .collect();
        field.sort_by(|left, right| left.0.total_cmp(&right.0));
        let field: Vec<&Entry> = field.into_iter().map(|(_, entry)| entry).collect();
        let best = |wanted: fn(&Kind) -> bool| field.iter().copied().find(|entry| wanted(&entry.allocator.kind));
        let tuned = best(|kind| matches!(kind, Kind::Tuned(_)));
        let untuned = best(|kind| matches!(kind, Kind::Runtime));
        let peer = best(|kind| matches!(kind, Kind::System | Kind::Library(_)));

        let is_tuned = |entry: &Entry| matches!(entry.allocator.kind, Kind::Tuned(_));
        let tries =
            |entry: &Entry| results.allocators[1..].iter().filter(|it| is_tuned(&it.entry) == is_tuned(entry)).count();
        let leader = field.iter().copied().find(|entry| entry.beats_as_best_of(tries(entry), baseline, goal));
        // A config that is level with the leader has been asked for.
        let winner = leader.map(|leader| {
            tuned.filter(|tuned| tuned.beats(baseline, goal) && !leader.beats(tuned, goal)).unwrap_or(leader)
        });
        let headline = match winner {
            None => format!("leave the program as it is; nothing beats {} beyond noise", baseline.allocator.name),
            Some(winner) => {
                let rivals = [peer, untuned].into_iter().flatten().filter(|rival| rival.allocator != winner.allocator);
                let level = rivals.filter(|rival| !winner.beats(rival, goal)).map(|rival| rival.allocator.title());
                match level.collect::<Vec<_>>().join(" and ") {
                    level if level.is_empty() => format!("use {}", winner.allocator.title()),
                    level => format!("use {}; its lead over {level} is within noise", winner.allocator.title()),
                }
            }
        };
        let mut lines =
            vec![format!("Verdict{}: {headline}.", named_goal.map_or(String::new(), |goal| format!(" for {goal}")))];
        if let Some(subject) = winner.or(tuned).or(field.first().copied()) {
            let others = [Some(baseline), peer, untuned, tuned].into_iter().flatten();
            for other in others.filter(|other| other.allocator != subject.allocator) {
                let contrast = subject.contrast(other, &other.allocator.title());
                lines.extend(contrast.map(|words| format!("With {}: {words}.", subject.allocator.title())));
            }
        }
        let deployment = winner.map(|it| deployment(&it.allocator, &results.command, results.is_of_a_server()));
        Ok(Self {
            goal: named_goal,
            winner: winner.map(|winner| winner.allocator.name.clone()),
            lines,
            deployment: deployment.transpose()?.unwrap_or_default(),
        })
    }
}

/// Shell commands, the last of which runs `command` on the allocator.
pub(crate) fn deployment(allocator: &Allocator, command: &str, is_service: bool) -> Result<Vec<String>> {
    let mut steps = Vec::new();
    let library = match &allocator.kind {
        Kind::System => None,
        Kind::Library(path) => Some(path.clone()),
        Kind::Runtime | Kind::Tuned(_) if is_service => {
            steps.push(format!("sudo heapfit runtime --install {SERVICE_FOLDER}"));
            Some(std::path::Path::new(SERVICE_FOLDER).join(Library::Runtime.file_name()))
        }
        Kind::Runtime | Kind::Tuned(_) => Some(Library::Runtime.unpack()?),
    };
    let mut words: Vec<String> =
        allocator.environment.iter().map(|(name, value)| format!("{name}={}", shell_words(&[value]))).collect();
    words.extend(
        library.map(|library| format!("LD_PRELOAD={}", shell_words(&[super::allocator::preload_list(library, None)]))),
    );
    if let Kind::Tuned(config) = &allocator.kind {
        words.push(format!("HEAPFIT_CONFIG={}", shell_words(&[config])));
    }
    steps.push(format!("{} {command}", words.join(" ")));
    Ok(steps)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When glibc takes one second, and the peer, the untuned runtime and the config take these.
    fn conclusion(peer: f64, untuned: f64, tuned: f64, settled_rss: Option<u64>) -> Conclusion {
        let entry = |allocator, seconds| {
            let sample = |round| Sample { settled_rss, ..Sample::plain(round, seconds, 100) };
            Entry { samples: (0..5).map(sample).collect(), ..Entry::new(allocator) }
        };
        let library = Allocator {
            name: "jemalloc + huge pages".into(),
            kind: Kind::Library("/lib/libjemalloc.so".into()),
            environment: [("MALLOC_CONF".into(), "thp:always".into())].into(),
        };
        let entries = [
            entry(Allocator::system(), 1.0),
            entry(library, peer),
            entry(Allocator::runtime(), untuned),
            entry(Allocator::tuned("a.yaml", "/a.yaml"), tuned),
        ];
        Conclusion::of(&Results::new("app".into(), &entries, None), Some(Goal::Speed)).unwrap()
    }

    #[test]
    fn it_claims_only_what_was_measured() {
        for (peer, untuned, tuned, headline) in [
            (0.9, 0.8, 0.7, "use the tuned runtime (a.yaml)."),
            (0.7, 0.8, 0.9, "use jemalloc + huge pages."),
            (0.9, 0.7, 0.8, "use the untuned runtime."),
            (0.8, 0.9, 0.801, "(a.yaml); its lead over jemalloc + huge pages is within noise."),
            (0.9, 0.8, 0.8, "(a.yaml); its lead over the untuned runtime is within noise."),
            (1.1, 1.1, 0.999, "leave the program as it is; nothing beats glibc beyond noise."),
        ] {
            let lines = conclusion(peer, untuned, tuned, Some(50)).lines;
            assert!(lines[0].ends_with(headline), "{lines:?}");
        }
    }

    #[test]
    fn the_line_to_deploy_is_the_winners() {
        let peers = conclusion(0.7, 0.8, 0.9, None).deployment;
        assert!(
            peers[0].replace('\'', "").starts_with("MALLOC_CONF=thp:always LD_PRELOAD=/lib/libjemalloc.so"),
            "{peers:?}"
        );
        assert!(conclusion(1.1, 1.1, 1.2, None).deployment.is_empty());
        let service = conclusion(0.9, 0.8, 0.7, Some(50)).deployment;
        assert!(service[0].contains("--install") && service[1].starts_with(&format!("LD_PRELOAD={SERVICE_FOLDER}/")));
    }
}
