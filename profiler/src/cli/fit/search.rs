//! Settling by trial runs what the tuner's model cannot.
//!
//! The predicted config races against variations that each differ from it in one choice. Clear losers drop out after each
//! round. Those that end clearly ahead have to do so again in a final. The prediction stands wherever the runs cannot tell,
//! except against a favoured lever.

use super::diagnosis::diagnose;
use crate::{
    profile::Profile,
    trial::{Allocator, Entry, Sample, Trial, Trimmed},
    tune::{self, Choices, Goal, Lever},
};
use anyhow::{Result, bail};
use heapfit_config::Config;
use std::{collections::HashSet, mem::discriminant, path::PathBuf};
use tempfile::TempDir;

const PREDICTED: &str = "the predicted config";
const BEST: &str = "the best variation";
const COMBINED: &str = "the winning variations together";
/// The scatter of one run's time and peak RSS that is assumed until the runs show their own.
const ASSUMED_NOISE: (f64, f64) = (1.05, 1.005);
/// A smaller gain is not worth leaving the prediction for.
const LEAST_GAIN: f64 = 0.002;
/// A favoured lever loses its favour when the memory that it adds costs the goal more than this.
const TOLERATED_LOSS: f64 = 0.01;

#[derive(Clone)]
pub struct Candidate {
    name: String,
    lever: Option<Lever>,
    choices: Choices,
    pub config: Config,
    pub file: PathBuf,
}

pub struct Search<'a> {
    profile: &'a Profile,
    goal: Goal,
    predicted: Choices,
    candidates: Vec<Candidate>,
    folder: TempDir,
}

impl<'a> Search<'a> {
    pub fn new(profile: &'a Profile, goal: Goal, predicted: Choices) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("heapfit-fit-").tempdir()?;
        // The command may change user before it starts the program that matters.
        std::fs::set_permissions(folder.path(), std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
        let mut search = Self { profile, goal, predicted, candidates: Vec::new(), folder };
        search.propose(PREDICTED.into(), None, predicted)?;
        for lever in Choices::doubts(profile, goal) {
            search.propose(lever.to_string(), Some(lever), predicted.with(lever))?;
        }
        Ok(search)
    }

    /// Adds a candidate, unless it comes to the same config as another. Gives whichever has that config.
    fn propose(&mut self, name: String, lever: Option<Lever>, choices: Choices) -> Result<Candidate> {
        let config = tune::configure(self.profile, self.goal, choices);
        if let Some(twin) = self.candidates.iter().find(|candidate| candidate.config == config) {
            return Ok(twin.clone());
        }
        let file = self.folder.path().join(format!("{}.yaml", self.candidates.len()));
        std::fs::write(&file, tune::document(&config, self.profile, self.goal))?;
        let candidate = Candidate { name, lever, choices, config, file };
        self.candidates.push(candidate.clone());
        Ok(candidate)
    }

    /// The best candidate. Its file lasts as long as the search.
    pub fn run(&mut self, trial: &mut Trial, rounds: usize) -> Result<Candidate> {
        eprintln!("heapfit: trying {} candidate configs", self.candidates.len());
        let winners = self.race(trial, &self.candidates, rounds)?;
        let (favoured, mut levers): (Vec<Lever>, Vec<Lever>) =
            winners.iter().filter_map(|winner| winner.lever).partition(|lever| lever.is_favoured());
        let mut kinds = HashSet::new();
        levers.retain(|lever| kinds.insert(discriminant(lever)));

        let base = favoured.iter().copied().fold(self.predicted, Choices::with);
        let mut finalists = Vec::new();
        for (name, levers) in [(PREDICTED, &[][..]), (BEST, &levers[..levers.len().min(1)]), (COMBINED, &levers)] {
            let choices = levers.iter().copied().fold(base, Choices::with);
            let finalist = Candidate { lever: None, ..self.propose(name.into(), None, choices)? };
            if finalists.iter().all(|other: &Candidate| other.config != finalist.config) {
                finalists.push(finalist);
            }
        }
        // One of many challengers is often ahead by luck, so a win counts only when fresh runs repeat it.
        // A prediction that has failed gets no second chance.
        let has_final = !levers.is_empty() && trial.entries().iter().any(|entry| entry.allocator.name == PREDICTED);
        let best = if has_final { self.race(trial, &finalists, rounds)? } else { winners }.swap_remove(0);
        for lever in Choices::doubts(self.profile, self.goal) {
            if best.choices.with(lever) == best.choices {
                eprintln!("heapfit: the trials favour {lever}");
            }
        }
        Ok(best)
    }

    /// The challengers that beat the first candidate, the best first; or else that one.
    fn race(&self, trial: &mut Trial, field: &[Candidate], rounds: usize) -> Result<Vec<Candidate>> {
        trial.restart(field.iter().map(|candidate| Allocator::tuned(&candidate.name, &candidate.file)))?;
        trial.screen();
        let mut holder = field[0].name.clone();
        let mut table = Table::default();
        for round in 1..=rounds {
            trial.run(1)?;
            let entries = &trial.entries()[1..];
            let is_sound = |entry: &&Entry| {
                entry.disqualified.is_none() && (!entry.output_differed || trial.entries()[0].output_differed)
            };
            let mut sound: Vec<&Entry> = entries.iter().filter(is_sound).collect();
            if sound.is_empty() {
                // A change of output is for the verdict to flag. Only a crash or a failure rules everything out.
                sound = entries.iter().filter(|entry| entry.disqualified.is_none()).collect();
            }
            let Some(first) = sound.first() else {
                let reason =
                    entries.iter().find_map(|entry| entry.disqualified.as_deref()).unwrap_or("failed").to_owned();
                bail!("under every candidate config the command {reason}. No config is written. {}", diagnose(trial)?);
            };
            holder = first.allocator.name.clone();
            table = Table::of(&sound, self.goal, round);
            for favoured in field.iter().filter(|candidate| candidate.lever.is_some_and(Lever::is_favoured)) {
                table.favour(&favoured.name, &sound, self.goal);
            }
            // Where many rounds are affordable, no candidate is dropped for its first few.
            if round < rounds / 4 {
                continue;
            }
            let undecided = table.undecided();
            trial.retain(|entry| entry.allocator.name == holder || table.is_in_contention(&entry.allocator.name));
            if undecided == 0 {
                break;
            }
        }
        let mut names = table.winners();
        if names.is_empty() {
            names.push(&holder);
        }
        Ok(names
            .into_iter()
            .filter_map(|name| field.iter().find(|candidate| candidate.name == name).cloned())
            .collect())
    }
}

/// The challengers' costs relative to the holder's, and the standard error of each.
#[derive(Default)]
struct Table {
    costs: Vec<(String, f64)>,
    error: f64,
}

impl Table {
    /// `entries` start with the holder, and have all run `rounds` times. Runs are compared within their round, since the
    /// machine's speed drifts.
    fn of(entries: &[&Entry], goal: Goal, rounds: usize) -> Self {
        let cost =
            |run: &Sample| goal.cost_over_time(run.seconds, run.peak_rss.max(1) as f64, run.mean_rss.max(1) as f64);
        let against_holder = |entry: &&Entry| {
            let pairs = entry.samples.iter().zip(&entries[0].samples);
            let differences = pairs.map(|(run, holders)| cost(run) - cost(holders));
            Some((entry.allocator.name.clone(), Trimmed::of(differences.collect())?))
        };
        let challengers: Vec<(String, Trimmed)> = entries[1..].iter().filter_map(against_holder).collect();
        // The assumed noise of two runs counts as one more observation.
        let assumed = 2.0 * goal.cost(ASSUMED_NOISE.0, ASSUMED_NOISE.1).powi(2);
        // A trimmed mean scatters more than its drawn-in values show.
        let widened = |trimmed: &Trimmed| trimmed.squares * (rounds as f64 / trimmed.kept as f64).powi(2);
        let squares: f64 = challengers.iter().map(|(_, trimmed)| widened(trimmed)).sum();
        let variance = (assumed + squares) / (1 + challengers.len() * (rounds - 1)) as f64;
        Self {
            costs: challengers.into_iter().map(|(name, trimmed)| (name, trimmed.mean)).collect(),
            error: (variance / rounds as f64).sqrt(),
        }
    }

    /// Reverses the burden of proof: unless it costs memory, the challenger wins where it is not clearly behind.
    fn favour(&mut self, name: &str, entries: &[&Entry], goal: Goal) {
        let peak = |entry: &Entry| entry.samples.iter().map(|run| run.peak_rss).max().unwrap_or(0).max(1) as f64;
        for ((challenger, cost), entry) in self.costs.iter_mut().zip(&entries[1..]) {
            if challenger == name && goal.cost(1.0, peak(entry) / peak(entries[0])) <= TOLERATED_LOSS {
                *cost -= 2.0 * self.error;
            }
        }
    }

    /// Whether more runs could still show the challenger to be ahead.
    fn is_in_contention(&self, name: &str) -> bool {
        self.costs.iter().any(|(challenger, cost)| challenger == name && *cost < self.error)
    }

    /// The challengers that are neither clearly behind nor clearly ahead.
    fn undecided(&self) -> usize {
        self.costs.iter().filter(|&&(_, cost)| (-3.0 * self.error..self.error).contains(&cost)).count()
    }

    fn winners(&self) -> Vec<&str> {
        let mut ahead: Vec<&(String, f64)> =
            self.costs.iter().filter(|(_, cost)| *cost < -self.error.max(LEAST_GAIN)).collect();
        ahead.sort_by(|left, right| left.1.total_cmp(&right.1));
        ahead.into_iter().map(|(name, _)| name.as_str()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table<const RUNS: usize>(goal: Goal, field: &[(&str, [f64; RUNS], u64)]) -> Table {
        let entry = |&(name, times, peak_rss): &(&str, [f64; RUNS], u64)| {
            let sample = |(round, seconds)| Sample {
                round,
                seconds,
                cpu_seconds: seconds,
                peak_rss,
                mean_rss: peak_rss,
                heap_bytes: peak_rss,
            };
            let samples = times.into_iter().enumerate().map(sample).collect();
            Entry { allocator: Allocator::tuned(name, name), samples, disqualified: None, output_differed: false }
        };
        let entries: Vec<Entry> = field.iter().map(entry).collect();
        let entries: Vec<&Entry> = entries.iter().collect();
        let mut table = Table::of(&entries, goal, RUNS);
        table.favour("favoured", &entries, goal);
        table
    }

    #[test]
    fn the_goal_decides_between_time_and_memory() {
        let field =
            [("holder", [1.0; 3], 100), ("quick", [0.9; 3], 130), ("lean", [1.2; 3], 90), ("both", [0.95; 3], 95)];
        assert_eq!(table(Goal::Speed, &field).winners(), ["quick", "both"]);
        assert_eq!(table(Goal::Memory, &field).winners(), ["lean", "both"]);
        assert_eq!(table(Goal::Balanced, &field).winners(), ["both"]);
    }

    #[test]
    fn a_favoured_lever_wins_a_draw_unless_it_costs_memory() {
        let wins = |times, peak_rss| {
            let field = [("holder", [0.9, 1.1, 1.0], 100), ("favoured", times, peak_rss)];
            table(Goal::Balanced, &field).winners() == ["favoured"]
        };
        assert!(wins([1.1, 0.9, 1.0], 100));
        assert!(!wins([1.1, 0.9, 1.0], 103));
        assert!(!wins([1.2, 1.4, 1.3], 100));
    }

    #[test]
    fn one_disturbed_run_hides_no_gain() {
        let field = [("holder", [1.0, 1.01, 0.99, 1.0, 4.0], 100), ("quick", [0.9, 0.91, 0.89, 0.9, 0.9], 100)];
        assert_eq!(table(Goal::Speed, &field).winners(), ["quick"]);
    }

    #[test]
    fn a_drifting_machine_hides_no_gain() {
        let field = [("holder", [1.0, 1.5, 2.0, 1.2, 1.8], 100), ("quick", [0.9, 1.35, 1.8, 1.1, 1.6], 100)];
        assert_eq!(table(Goal::Speed, &field).winners(), ["quick"]);
    }

    #[test]
    fn the_prediction_stands_against_noise() {
        let table = table(
            Goal::Speed,
            &[("holder", [0.9, 1.1, 1.0], 100), ("lucky", [1.08, 0.88, 0.98], 100), ("slow", [1.4, 1.5, 1.3], 100)],
        );
        assert!(table.winners().is_empty());
        assert!(table.is_in_contention("lucky") && !table.is_in_contention("slow"));
    }
}
