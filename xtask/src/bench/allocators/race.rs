//! Interleaved rounds, saved one by one.

use super::{
    batches::Batches,
    rounds::{Cost, Round, Row, key},
};
use crate::bench::{
    entrants::{Entrant, GLIBC},
    workloads::{MEASURING_SEED, Stage, Suite, Workload},
};
use anyhow::{Context, Result, bail, ensure};
use heapfit::{
    host::files::write_atomically,
    trial::{Job, Trial},
};
use std::{collections::BTreeMap, fs, path::PathBuf};

/// For workloads so short that they would need still more to fill their time.
const MOST_ROUNDS: usize = 41;

enum Format<'a> {
    Turns(Batches<'a>),
    /// One whole run after another.
    Apart(Box<Trial>),
}

pub struct Track {
    pub heapfit: PathBuf,
    pub runs: usize,
    pub seconds: f64,
    /// The allocator that ties batches together. Without one, no runs take turns.
    pub pacer: Option<Entrant>,
}

impl Track {
    /// A row for each field. The fields that lack rounds run together, so an allocator that is in several runs once.
    pub fn race(&self, workload: &Workload, fields: &[Vec<Entrant>]) -> Result<Vec<Row>> {
        let pacer = self.pacer.as_ref().filter(|_| workload.suite == Suite::Real);
        let file = workload.folder(Stage::Samples)?.join(if pacer.is_some() { "turns.json" } else { "rounds.json" });
        let mut rounds: Vec<Round> = match fs::read(&file) {
            Ok(saved) => serde_json::from_slice(&saved).context("the saved samples are damaged; use --redo samples")?,
            Err(_) => Vec::new(),
        };
        let lacking = |rounds: &[Round]| -> BTreeMap<&str, &Entrant> {
            let unfinished = fields.iter().filter(|field| !self.has_enough(&shared(rounds, field), field));
            unfinished.flatten().map(|entrant| (key(entrant), entrant)).collect()
        };
        let mut entrants = lacking(&rounds);
        if !entrants.is_empty() {
            eprintln!("{}: racing {} allocators", workload.name, entrants.len());
            let mut format = match pacer {
                Some(pacer) => Format::Turns(Batches::start(workload, pacer.clone())?),
                None => Format::Apart(Box::new(self.trial(workload, &entrants)?)),
            };
            while !entrants.is_empty() {
                let round = match &mut format {
                    Format::Turns(batches) => batches.round(&Vec::from_iter(entrants.into_values()), rounds.last()),
                    Format::Apart(trial) => run_apart(trial, &entrants),
                };
                rounds.push(round.with_context(|| workload.name.clone())?);
                write_atomically(&file, &serde_json::to_vec(&rounds)?)?;
                entrants = lacking(&rounds);
            }
        }
        Ok(fields.iter().map(|field| Row::of(&workload.name, &shared(&rounds, field), field)).collect())
    }

    fn trial(&self, workload: &Workload, entrants: &BTreeMap<&str, &Entrant>) -> Result<Trial> {
        let job = Job { heapfit: self.heapfit.clone(), ..Job::new(workload.command(MEASURING_SEED))? };
        let trial = Trial::start(job, entrants.values().map(|entrant| entrant.allocator.clone()))?;
        let notes = trial.results(None).notes;
        ensure!(notes.is_empty(), "{}: {}", workload.name, notes.join(" "));
        Ok(trial)
    }

    /// Time counts only in a field with peers, where it is that of the fastest allocator.
    fn has_enough(&self, rounds: &[&Round], field: &[Entrant]) -> bool {
        let spent = |entrant: &Entrant| rounds.iter().map(|round| round[key(entrant)].time).sum::<f64>();
        let is_long = field.iter().all(|entrant| !entrant.is_peer) || field.iter().all(|it| spent(it) >= self.seconds);
        rounds.len() >= self.runs && (is_long || rounds.len() >= MOST_ROUNDS)
    }
}

/// The rounds in which the whole field ran. Only those compare fairly, since the machine's speed drifts.
fn shared<'a>(rounds: &'a [Round], field: &[Entrant]) -> Vec<&'a Round> {
    rounds.iter().filter(|round| field.iter().all(|entrant| round.contains_key(key(entrant)))).collect()
}

fn run_apart(trial: &mut Trial, entrants: &BTreeMap<&str, &Entrant>) -> Result<Round> {
    trial.retain(|entry| entrants.contains_key(entry.allocator.name.as_str()));
    trial.round()?;
    let mut round = Round::new();
    for (place, entry) in trial.entries().iter().enumerate() {
        let name = entrants.get(entry.allocator.name.as_str()).map_or(GLIBC, |entrant| &entrant.name);
        if let Some(reason) = &entry.disqualified {
            bail!("under {name} the workload {reason}");
        }
        ensure!(!entry.output_differed, "under {name} the workload's output changed");
        let sample = entry.samples.last().context("a round gives a sample")?;
        // A trial names its baseline for the allocator that the program links.
        let key = if place == 0 { GLIBC } else { &entry.allocator.name };
        round.insert(key.into(), Cost { time: sample.seconds, memory: sample.peak_rss as f64 });
    }
    Ok(round)
}
