//! The memory that services hold after their bursts, and what the bursts cost.

pub mod chart;
pub mod tables;
mod watch;

use super::rounds::{Round, Row, key};
use crate::bench::{
    entrants::{Entrant, Stable},
    fitting::{Fitter, Recording},
    workloads::{MEASURING_SEED, Stage, Workload},
};
use crate::project;
use anyhow::{Context, Result};
use heapfit::{host::files::write_atomically, tune::Goal};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, fs, process::Command};
use watch::Trace;

/// The peer to beat: jemalloc at its most eager.
const EAGER_JEMALLOC: &str = "jemalloc, eager";
const TRIMMED_GLIBC: &str = "glibc, trimmed";
const MIMALLOC_3: &str = "mimalloc 3";
const TUNED: &str = "tuned";
const ATTACHED: &str = "from an attach";
const SAMPLED: &str = "from samples";
const REBUILT: &str = "on a new build";
const COMPILED: [&str; 3] = ["search", "gateway", "feeds"];
/// The others are real software, whose bursts are paced by their load.
const OWN: [&str; 5] = ["search", "gateway", "feeds", "ingest", "game"];

pub struct Service {
    name: String,
    /// By the names above.
    traces: Vec<(String, Trace)>,
    bursts: Option<Row>,
}

#[derive(Default, Serialize, Deserialize)]
struct Saved {
    traces: BTreeMap<String, Trace>,
    rounds: Vec<Round>,
}

fn command(workload: &Workload, entrant: &Entrant) -> Result<Command> {
    let [script, arguments @ ..] = workload.command(MEASURING_SEED);
    let mut command = Command::new(script);
    entrant.allocator.apply(command.args(arguments))?;
    Ok(command)
}

/// The configs come from `tune` alone, as they would for a service in production.
pub fn measure(workload: &Workload, stable: &Stable, fitter: &Fitter, runs: usize) -> Result<Service> {
    let tuned = |name, recording| stable.tuned(name, &fitter.predicted(workload, recording, Goal::Balanced)?);
    let peer = |name: &str| stable.peers().iter().find(|peer| peer.name == name).context("it is a peer");
    let (exact, attached) = (tuned(TUNED, Recording::Exact)?, tuned(ATTACHED, Recording::Attached)?);

    let mut eager = command(workload, peer("jemalloc")?)?;
    eager.env("MALLOC_CONF", "background_thread:true,dirty_decay_ms:1000,muzzy_decay_ms:0");
    // With glibc named first, it also takes the place of an allocator that the program links.
    let mut trimmed = command(workload, peer("glibc")?)?;
    trimmed
        .env("LD_PRELOAD", format!("libc.so.6 {}", project::scratch("bench-services")?.join("libtrim.so").display()));
    let mut field = vec![(TRIMMED_GLIBC, String::new(), trimmed), (EAGER_JEMALLOC, String::new(), eager)];
    let (untuned, sampled) = (stable.untuned(), tuned(SAMPLED, Recording::Sampled)?);
    for entrant in [peer(MIMALLOC_3)?, &untuned, &exact, &attached, &sampled] {
        field.push((&entrant.name, key(entrant).into(), command(workload, entrant)?));
    }
    if COMPILED.contains(&workload.name.as_str()) {
        field.push((REBUILT, key(&exact).into(), command(&workload.variant("rebuilt"), &exact)?));
    }

    let file = workload.folder(Stage::Samples)?.join("service.json");
    let mut saved: Saved =
        fs::read(&file).ok().and_then(|saved| serde_json::from_slice(&saved).ok()).unwrap_or_default();
    let names = Vec::from_iter(field.iter().map(|(name, key, _)| (name.to_string(), format!("{name} {key}"))));
    let missing = names.iter().zip(field).filter(|((_, key), _)| !saved.traces.contains_key(key));
    let (keys, commands): (Vec<String>, Vec<Command>) =
        missing.map(|((_, key), (.., command))| (key.clone(), command)).unzip();
    eprintln!("{}: watching {} allocators settle", workload.name, keys.len());
    saved.traces.extend(keys.into_iter().zip(watch::settle(commands)?));

    let racers = Vec::from_iter(stable.peers().iter().cloned().chain([untuned.clone(), exact.clone()]));
    saved.rounds.retain(|round| racers.iter().all(|entrant| round.contains_key(key(entrant))));
    while OWN.contains(&workload.name.as_str()) && saved.rounds.len() < runs {
        let mut order = Vec::from_iter(&racers);
        fastrand::shuffle(&mut order);
        let burst = |entrant: &Entrant| Ok((key(entrant).into(), watch::bursts(command(workload, entrant)?)?));
        saved.rounds.push(order.into_iter().map(burst).collect::<Result<_>>()?);
    }
    write_atomically(&file, &serde_json::to_vec(&saved)?)?;
    Ok(Service {
        name: workload.name.clone(),
        traces: names.into_iter().map(|(name, key)| (name, saved.traces[&key].clone())).collect(),
        bursts: (!saved.rounds.is_empty()).then(|| Row::of(&workload.name, &Vec::from_iter(&saved.rounds), &racers)),
    })
}
