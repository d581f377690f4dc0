//! Interleaved rounds, saved one by one, and the figures that come from them.

use super::{
    Stage,
    entrants::{Entrant, GLIBC},
    workloads::{MEASURING_SEED, Workload},
};
use crate::project::median;
use anyhow::{Context, Result, bail, ensure};
use heapfit::{
    host::files::write_atomically,
    trial::{Job, Trial},
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fs, path::PathBuf};

/// For workloads so short that they would need still more to fill their time.
const MOST_ROUNDS: usize = 41;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Cost {
    pub time: f64,
    pub memory: f64,
}

impl Cost {
    pub fn over(self, other: Self) -> Self {
        Self { time: self.time / other.time, memory: self.memory / other.memory }
    }

    pub fn geometric_mean(costs: impl IntoIterator<Item = Self>) -> Self {
        let costs: Vec<Self> = costs.into_iter().collect();
        let mean =
            |part: fn(&Self) -> f64| (costs.iter().map(|cost| part(cost).ln()).sum::<f64>() / costs.len() as f64).exp();
        Self { time: mean(|cost| cost.time), memory: mean(|cost| cost.memory) }
    }
}

/// Seconds and peak RSS of one run on each allocator, by the allocator's key.
type Round = BTreeMap<String, Cost>;

/// One workload's medians.
pub struct Row {
    pub workload: String,
    pub rounds: usize,
    pub costs: Vec<(Entrant, Cost)>,
}

impl Row {
    pub fn cost(&self, name: &str) -> Option<Cost> {
        self.costs.iter().find(|(entrant, _)| entrant.name == name).map(|&(_, cost)| cost)
    }

    /// Each entrant's cost over glibc's.
    pub fn relative(&self) -> Self {
        let glibc = self.cost(GLIBC).expect("glibc is in every field that is shown");
        let costs = self.costs.iter().map(|(entrant, cost)| (entrant.clone(), cost.over(glibc))).collect();
        Self { workload: self.workload.clone(), rounds: self.rounds, costs }
    }

    /// The geometric means, against glibc, of rows that have the same entrants.
    pub fn mean(rows: &[Self]) -> Self {
        let rows: Vec<Self> = rows.iter().map(Self::relative).collect();
        let mean = |entrant: &Entrant| Cost::geometric_mean(rows.iter().filter_map(|row| row.cost(&entrant.name)));
        let costs = rows[0].costs.iter().map(|(entrant, _)| (entrant.clone(), mean(entrant))).collect();
        Self { workload: "geometric mean".into(), rounds: rows[0].rounds, costs }
    }
}

pub struct Track {
    pub heapfit: PathBuf,
    pub runs: usize,
    pub seconds: f64,
}

impl Track {
    /// A row for each field. The fields that lack rounds run together, so an allocator that is in several runs once.
    pub fn race(&self, workload: &Workload, fields: &[Vec<Entrant>]) -> Result<Vec<Row>> {
        let file = workload.folder(Stage::Samples)?.join("rounds.json");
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
            let job = Job { heapfit: self.heapfit.clone(), ..Job::new(workload.command(MEASURING_SEED))? };
            let mut trial = Trial::start(job, entrants.values().map(|entrant| entrant.allocator.clone()))?;
            let notes = trial.results(None).notes;
            ensure!(notes.is_empty(), "{}: {}", workload.name, notes.join(" "));
            while !entrants.is_empty() {
                rounds.push(run_round(&mut trial, &entrants).with_context(|| workload.name.clone())?);
                write_atomically(&file, &serde_json::to_vec(&rounds)?)?;
                entrants = lacking(&rounds);
                trial.retain(|entry| entrants.contains_key(entry.allocator.name.as_str()));
            }
        }
        Ok(fields.iter().map(|field| row(workload, &shared(&rounds, field), field)).collect())
    }

    /// Time counts only in a field with peers, where it is that of the fastest allocator.
    fn has_enough(&self, rounds: &[&Round], field: &[Entrant]) -> bool {
        let spent = |entrant: &Entrant| rounds.iter().map(|round| round[key(entrant)].time).sum::<f64>();
        let is_long = field.iter().all(|entrant| !entrant.is_peer) || field.iter().all(|it| spent(it) >= self.seconds);
        rounds.len() >= self.runs && (is_long || rounds.len() >= MOST_ROUNDS)
    }
}

fn key(entrant: &Entrant) -> &str {
    &entrant.allocator.name
}

/// The rounds in which the whole field ran. Only those compare fairly, since the machine's speed drifts.
fn shared<'a>(rounds: &'a [Round], field: &[Entrant]) -> Vec<&'a Round> {
    rounds.iter().filter(|round| field.iter().all(|entrant| round.contains_key(key(entrant)))).collect()
}

fn run_round(trial: &mut Trial, entrants: &BTreeMap<&str, &Entrant>) -> Result<Round> {
    trial.round()?;
    let mut round = Round::new();
    for entry in trial.entries() {
        let name = entrants.get(entry.allocator.name.as_str()).map_or(GLIBC, |entrant| &entrant.name);
        if let Some(reason) = &entry.disqualified {
            bail!("under {name} the workload {reason}");
        }
        ensure!(!entry.output_differed, "under {name} the workload's output changed");
        let sample = entry.samples.last().context("a round gives a sample")?;
        round.insert(entry.allocator.name.clone(), Cost { time: sample.seconds, memory: sample.peak_rss as f64 });
    }
    Ok(round)
}

fn row(workload: &Workload, rounds: &[&Round], field: &[Entrant]) -> Row {
    let medians = |entrant: &Entrant| {
        let (times, peaks): (Vec<f64>, Vec<f64>) =
            rounds.iter().map(|round| round[key(entrant)]).map(|cost| (cost.time, cost.memory)).unzip();
        (entrant.clone(), Cost { time: median(&times), memory: median(&peaks) })
    };
    Row { workload: workload.name.clone(), rounds: rounds.len(), costs: field.iter().map(medians).collect() }
}
