//! The slowest calls while the heap swells and falls.

use crate::bench::{
    entrants::Stable,
    table::Table,
    workloads::{MEASURING_SEED, Workload},
};
use crate::project::{self, median};
use anyhow::Result;
use heapfit::host::text::nanoseconds;
use std::process::Command;

/// What bench/programs/stalls.c prints, in nanoseconds.
#[derive(serde::Deserialize)]
pub struct Stalls {
    slowest: f64,
    tail: f64,
    bursting: f64,
    remote_free: f64,
}

/// The medians of interleaved runs, for the peers and the untuned runtime.
pub fn measure(workload: &Workload, stable: &Stable, runs: usize) -> Result<Vec<(String, Stalls)>> {
    let [script, arguments @ ..] = workload.command(MEASURING_SEED);
    let mut field = Vec::from_iter(stable.peers().iter().cloned().chain([stable.untuned()]).map(|it| (it, Vec::new())));
    for _ in 0..runs {
        for (entrant, samples) in &mut field {
            let mut command = Command::new(&script);
            entrant.allocator.apply(command.args(&arguments))?;
            samples.push(serde_json::from_str::<Stalls>(&project::output(&mut command)?)?);
        }
    }
    let medians = |samples: &[Stalls]| {
        let of = |figure: fn(&Stalls) -> f64| median(&Vec::from_iter(samples.iter().map(figure)));
        Stalls {
            slowest: of(|it| it.slowest),
            tail: of(|it| it.tail),
            bursting: of(|it| it.bursting),
            remote_free: of(|it| it.remote_free),
        }
    };
    Ok(field.into_iter().map(|(entrant, samples)| (entrant.name, medians(&samples))).collect())
}

pub fn table(results: &[(String, Stalls)]) -> Table {
    let header =
        ["", "Slowest call", "99.99th percentile", "Slowest call of the other thread", "A free for a waiting owner"];
    let mut table = Table::new(header);
    for (name, Stalls { slowest, tail, bursting, remote_free }) in results {
        let times = [slowest, tail, bursting, remote_free].map(|&time| nanoseconds(time as u64));
        table.push([name.clone()].into_iter().chain(times));
    }
    table
}
