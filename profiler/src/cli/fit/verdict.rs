//! Whether the fitted config is worth deploying, in words.

use crate::{
    host::{libraries::Library, text::shell_words},
    trial::{Kind, Metric, Results, Standing},
    tune::Goal,
};
use anyhow::Result;
use std::{ffi::OsString, path::Path};

/// How the config stands against another allocator, by the goal's measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Outcome {
    Ahead,
    Level,
    Behind,
}

fn outcome(ours: &Standing, theirs: &Standing, goal: Goal) -> Option<Outcome> {
    let beyond_noise = |metric| {
        ours.entry.ratio(&theirs.entry, metric).map(|ratio| if ratio.within_noise() { 1.0 } else { ratio.value })
    };
    let cost = goal.cost_over_time(
        beyond_noise(Metric::Seconds)?,
        beyond_noise(Metric::PeakRss)?,
        beyond_noise(Metric::MeanRss)?,
    );
    Some(if cost.abs() < 0.01 {
        Outcome::Level
    } else if cost < 0.0 {
        Outcome::Ahead
    } else {
        Outcome::Behind
    })
}

/// The verdict's lines. `name` is the config's name in the results.
pub fn of(results: &Results, name: &str, goal: Goal) -> Option<Vec<String>> {
    let (ours, system) = (results.get(name)?, &results.allocators[0]);
    let of_kind = |wanted: fn(&Kind) -> bool| {
        let field =
            results.allocators.iter().filter(|other| other.name() != name && wanted(&other.entry.allocator.kind));
        let costs = field.filter_map(|other| {
            other.figures.map(|figures| {
                (
                    goal.cost_over_time(
                        figures.time_ratio.value,
                        figures.rss_ratio.value,
                        figures.mean_rss_ratio.value,
                    ),
                    other,
                )
            })
        });
        costs.min_by(|left, right| left.0.total_cmp(&right.0)).map(|(_, other)| other)
    };
    let peer = of_kind(|kind| matches!(kind, Kind::Library(_)));
    let untuned = of_kind(|kind| matches!(kind, Kind::Runtime));

    let against_peer = peer.and_then(|peer| Some((peer, outcome(ours, peer, goal)?)));
    let headline = match (outcome(ours, system, goal)?, against_peer) {
        (_, Some((peer, Outcome::Behind))) if outcome(peer, system, goal) == Some(Outcome::Ahead) => {
            format!("{} wins; use it rather than this config", peer.name())
        }
        (Outcome::Behind, _) => format!("{} wins; leave the program as it is", system.name()),
        (Outcome::Level, _) => format!("no gain; any difference from {} is within noise", system.name()),
        (Outcome::Ahead, Some((peer, Outcome::Level | Outcome::Behind))) => {
            format!("the config beats {}, but any gain over {} is within noise", system.name(), peer.name())
        }
        (Outcome::Ahead, _) => "the config wins".into(),
    };
    let contrasts =
        [Some(system), peer, untuned].into_iter().flatten().filter_map(|other| results.contrast(name, other.name()));
    let lines = contrasts.map(|contrast| format!("  {contrast}")).chain(results.notes.iter().cloned());
    Some(std::iter::once(format!("Verdict for {goal}: {headline}.")).chain(lines).collect())
}

pub fn deployment(config: &Path, command: &[OsString]) -> Result<String> {
    let (library, config) = (shell_words(&[Library::Runtime.unpack()?]), shell_words(&[std::path::absolute(config)?]));
    Ok(format!("To run with the config:\n  LD_PRELOAD={library} HEAPFIT_CONFIG={config} {}\n", shell_words(command)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trial::{Allocator, Entry, Sample};

    /// The headline when glibc takes one second, and the peer and the config take these.
    fn headline(peer: f64, ours: f64) -> String {
        let entry = |allocator, seconds| {
            let sample =
                |round| Sample { round, seconds, cpu_seconds: seconds, peak_rss: 100, mean_rss: 100, heap_bytes: 100 };
            Entry { allocator, samples: (0..5).map(sample).collect(), disqualified: None, output_differed: false }
        };
        let library = Allocator { name: "jemalloc".into(), kind: Kind::Library("libjemalloc.so".into()) };
        let entries =
            [entry(Allocator::system(), 1.0), entry(library, peer), entry(Allocator::tuned("a.yaml", "a.yaml"), ours)];
        of(&Results::new("app".into(), &entries, None), "a.yaml", Goal::Speed).unwrap().remove(0)
    }

    #[test]
    fn it_claims_only_what_was_measured() {
        assert!(headline(0.9, 0.7).contains("the config wins"));
        assert!(headline(0.7, 0.9).contains("jemalloc wins"));
        assert!(headline(0.8, 0.801).contains("over jemalloc is within noise"));
        assert!(headline(1.1, 1.001).contains("no gain"));
        assert!(headline(1.1, 1.2).contains("glibc wins"));
    }
}
