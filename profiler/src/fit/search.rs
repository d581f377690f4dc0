//! Settling by trial runs what the tuner's model cannot.
//!
//! The predicted config races against variations that each differ from it in one choice. The worse half drops out after
//! each round. Those that end clearly ahead have to do so again in a final. The prediction stands wherever the runs cannot tell,
//! except against a favoured lever.

use super::{
    diagnosis::{diagnose, ensure_reached},
    standings::Standings,
};
use crate::{
    profile::Profile,
    trial::{Allocator, Entry, Trial},
    tune::{self, Choices, Goal, Lever},
};
use anyhow::{Result, bail};
use heapfit_config::Config;
use std::{collections::HashSet, mem::discriminant, path::PathBuf};
use tempfile::TempDir;

const PREDICTED: &str = "the predicted config";
const BEST: &str = "the best variation";
const COMBINED: &str = "the winning variations together";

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
    is_service: bool,
    candidates: Vec<Candidate>,
    folder: TempDir,
}

impl<'a> Search<'a> {
    pub fn new(profile: &'a Profile, goal: Goal, predicted: Choices, is_service: bool) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("heapfit-fit-").tempdir()?;
        // The command may change user before it starts the program that matters.
        std::fs::set_permissions(folder.path(), std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
        let mut search = Self { profile, goal, predicted, is_service, candidates: Vec::new(), folder };
        search.propose(PREDICTED.into(), None, predicted)?;
        for lever in Choices::doubts(profile, goal) {
            search.propose(lever.to_string(), Some(lever), predicted.with(lever))?;
        }
        Ok(search)
    }

    /// Adds a candidate, unless it comes to the same config as another. Gives whichever has that config.
    fn propose(&mut self, name: String, lever: Option<Lever>, choices: Choices) -> Result<Candidate> {
        let config = tune::configure_as(self.profile, self.goal, choices, self.is_service);
        if let Some(twin) = self.candidates.iter().find(|candidate| candidate.config == config) {
            return Ok(twin.clone());
        }
        let file = self.folder.path().join(format!("{}.yaml", self.candidates.len()));
        std::fs::write(&file, tune::document(&config, self.profile, self.goal))?;
        let candidate = Candidate { name, lever, choices, config, file };
        self.candidates.push(candidate.clone());
        Ok(candidate)
    }

    /// The best candidate. Its file lasts as long as the search. Time is left for the `reserved` runs that follow.
    pub fn run(&mut self, trial: &mut Trial, rounds: usize, reserved: usize) -> Result<Candidate> {
        if self.candidates.len() + reserved > trial.progress.affordable() {
            trial.progress.say("--time-limit leaves no time to try variations, so the predicted config stands");
            return Ok(self.candidates[0].clone());
        }
        trial.progress.say(&format!("trying {} candidate configs", self.candidates.len()));
        let winners = self.race(trial, &self.candidates, rounds, reserved)?;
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
        let best = if has_final { self.race(trial, &finalists, rounds, reserved)? } else { winners }.swap_remove(0);
        for lever in Choices::doubts(self.profile, self.goal) {
            if best.choices.with(lever) == best.choices {
                trial.progress.say(&format!("the trials favour {lever}"));
            }
        }
        Ok(best)
    }

    /// The challengers that beat the first candidate, the best first; or else that one.
    fn race(&self, trial: &mut Trial, field: &[Candidate], rounds: usize, reserved: usize) -> Result<Vec<Candidate>> {
        trial.restart(field.iter().map(|candidate| Allocator::tuned(&candidate.name, &candidate.file)))?;
        trial.screen();
        let mut holder = field[0].name.clone();
        let mut table = Standings::default();
        // For challengers, after this many rounds. Two stay to the end, since their gains may add up.
        let room = |round: usize| (field.len() - 1).div_ceil(1 << (round * 5 / rounds.max(5))).max(2);
        for round in 1..=rounds {
            let running = trial.running().len();
            if running + reserved > trial.progress.affordable() {
                break;
            }
            trial.progress.later = reserved + (round..rounds).map(|it| running.min(1 + room(it))).sum::<usize>();
            trial.run(1)?;
            let entries = &trial.entries()[1..];
            ensure_reached(&entries[0])?;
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
            table = Standings::of(&sound, self.goal, round);
            for favoured in field.iter().filter(|candidate| candidate.lever.is_some_and(Lever::is_favoured)) {
                table.favour(&favoured.name, &sound, self.goal);
            }
            // Where many rounds are affordable, no candidate is dropped for its first few.
            if round < rounds / 4 {
                continue;
            }
            let plain = field.iter().filter(|candidate| !candidate.lever.is_some_and(Lever::is_favoured));
            let beaten = table.beaten(&plain.map(|candidate| &*candidate.name).collect::<Vec<_>>(), room(round));
            table.forget(&beaten);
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
