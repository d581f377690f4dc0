//! What rounds measure, and the figures that come from them.

use crate::bench::entrants::{Entrant, GLIBC};
use crate::project::median;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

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

pub fn pair(cost: Cost) -> String {
    format!("{:.2} / {:.2}", cost.time, cost.memory)
}

/// Seconds and peak RSS of one run on each allocator, by the allocator's key.
pub type Round = BTreeMap<String, Cost>;

pub fn key(entrant: &Entrant) -> &str {
    &entrant.allocator.name
}

/// One workload's medians.
#[derive(Clone)]
pub struct Row {
    pub workload: String,
    pub rounds: usize,
    pub costs: Vec<(Entrant, Cost)>,
}

impl Row {
    /// Each round's times are first scaled to the machine's mean speed, so that a median picks a typical ratio and not
    /// a typical round.
    pub fn of(workload: &str, rounds: &[&Round], field: &[Entrant]) -> Self {
        let level = |round: &&Round| Cost::geometric_mean(field.iter().map(|entrant| round[key(entrant)]));
        let mean = Cost::geometric_mean(rounds.iter().map(level));
        let medians = |entrant: &Entrant| {
            let scaled = |round: &&Round| round[key(entrant)].time * mean.time / level(round).time;
            let times: Vec<f64> = rounds.iter().map(scaled).collect();
            let peaks: Vec<f64> = rounds.iter().map(|round| round[key(entrant)].memory).collect();
            (entrant.clone(), Cost { time: median(&times), memory: median(&peaks) })
        };
        Self { workload: workload.into(), rounds: rounds.len(), costs: field.iter().map(medians).collect() }
    }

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
