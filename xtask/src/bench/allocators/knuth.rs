//! Knuth's equilibrium test, which counts pages and needs no timing.

use crate::bench::{
    entrants::Entrant,
    table::Table,
    workloads::{MEASURING_SEED, Workload},
};
use crate::project;
use anyhow::Result;
use heapfit::host::text::bytes;
use std::process::Command;

/// What bench/programs/knuth.c prints, in bytes.
#[derive(serde::Deserialize)]
pub struct Equilibrium {
    live: u64,
    resident: u64,
    freed: u64,
    pub trimmed: u64,
}

impl Equilibrium {
    pub fn percent_live(&self) -> f64 {
        100.0 * self.live as f64 / self.resident as f64
    }
}

pub fn measure(workload: &Workload, field: &[Entrant]) -> Result<Vec<(String, Equilibrium)>> {
    let [script, arguments @ ..] = workload.command(MEASURING_SEED);
    let run = |entrant: &Entrant| {
        let mut command = Command::new(&script);
        entrant.allocator.apply(command.args(&arguments))?;
        Ok((entrant.name.clone(), serde_json::from_str(&project::output(&mut command)?)?))
    };
    field.iter().map(run).collect()
}

pub fn table(results: &[(String, Equilibrium)]) -> Table {
    let mut table = Table::new(["", "Live / resident", "Resident", "Once all is freed", "After `malloc_trim`"]);
    for (name, pool) in results {
        let resident = [pool.resident, pool.freed, pool.trimmed].map(bytes);
        table.push([name.clone(), format!("{:.1}%", pool.percent_live())].into_iter().chain(resident));
    }
    table
}
