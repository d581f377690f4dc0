//! The runs for the verdict. Peers leave as they fall behind, and the runs end once the outcome is clear.

use super::{diagnosis, standings::Standings};
use crate::{
    profile::Profile,
    trial::{Allocator, Entry, Kind, Results, Trial},
    tune::{self, Goal},
};
use anyhow::{Result, bail, ensure};

/// The config's place in the verdict's field, just after the baseline.
pub const CONFIG: usize = 1;
/// With fewer rounds than this an interval is too wide to show anything.
const LEAST_ROUNDS: usize = 3;
/// The baseline, the untuned runtime and the config run in every round.
const CORE: usize = 3;

/// The most runs that `rounds` take.
pub fn most_runs(peers: usize, rounds: usize) -> usize {
    (0..rounds).map(|round| CORE + room(peers, round, rounds)).sum()
}

/// How many peers may take part in a round. The field is halved four times on the way to the last.
fn room(peers: usize, round: usize, rounds: usize) -> usize {
    peers.div_ceil(1 << (round * 5 / rounds.max(5)))
}

/// `may_end_early` where the user has not asked for a number of rounds.
pub fn run(
    trial: &mut Trial,
    config: Allocator,
    mut peers: Vec<Allocator>,
    goal: Goal,
    rounds: usize,
    may_end_early: bool,
) -> Result<()> {
    let offered = peers.len();
    while !peers.is_empty() && most_runs(peers.len(), rounds.min(LEAST_ROUNDS)) > trial.progress.affordable() {
        peers.pop();
    }
    if peers.len() < offered {
        trial
            .progress
            .say(&format!("--time-limit leaves no time for {} of the other allocators", offered - peers.len()));
    }
    let count = peers.len();
    trial.restart([config, Allocator::runtime()].into_iter().chain(peers))?;
    for round in 1..=rounds {
        let running = trial.running().len();
        if round > 1 && running > trial.progress.affordable() {
            break;
        }
        let peers = running.saturating_sub(CORE);
        trial.progress.later = (round..rounds).map(|later| CORE + room(count, later, rounds).min(peers)).sum();
        trial.run(1)?;
        let entries: Vec<&Entry> = trial.running().into_iter().map(|index| &trial.entries()[index]).collect();
        let is_config = |entry: &Entry| matches!(entry.allocator.kind, Kind::Tuned(_));
        let (config, others): (Vec<&Entry>, Vec<&Entry>) = entries.into_iter().partition(|entry| is_config(entry));
        if config.is_empty() || round == rounds {
            break;
        }
        let table = Standings::of(&[&config[..], &others].concat(), goal, round);
        let is_peer = |entry: &&&Entry| !entry.allocator.is_baseline() && entry.allocator.kind != Kind::Runtime;
        let peers: Vec<&str> = others.iter().filter(is_peer).map(|entry| &*entry.allocator.name).collect();
        let beaten = table.beaten(&peers, room(count, round, rounds));
        let is_clear = |other: &&Entry| {
            let is_rival = other.allocator.kind != Kind::Runtime && !beaten.contains(&other.allocator.name);
            !is_rival || config[0].beats(other, goal) || other.beats(config[0], goal)
        };
        let is_over = may_end_early && round >= LEAST_ROUNDS.max(rounds / 3) && others.iter().all(is_clear);
        if is_over {
            break;
        }
        beaten.iter().for_each(|name| trial.retire(name));
    }
    Ok(())
}

/// Fails unless the config has run, and has done so well.
pub fn results(trial: &mut Trial, profile: &Profile, notes: Vec<String>) -> Result<Results> {
    let mut results = trial.results(profile.exact_peak_bytes());
    let config = &results.allocators[CONFIG];
    if let Some(reason) = &config.entry.disqualified {
        bail!("under the best config the command {reason}. No config is written. {}", diagnosis::diagnose(trial)?);
    }
    diagnosis::ensure_reached(&config.entry)?;
    ensure!(
        config.figures.is_some(),
        "--time-limit left no time to measure the config, as one run takes {:.1} s. Nothing is written; raise it, or give \
         --runs 0",
        trial.progress.pace().as_secs_f64()
    );
    results.notes.extend(notes.into_iter().chain(tune::outlook(profile)));
    Ok(results)
}

/// Short runs scatter most and cost least, so there are as many as fill a few seconds.
pub fn usual_rounds(seconds: f64) -> usize {
    const SECONDS_EACH: f64 = 6.0;
    ((SECONDS_EACH / seconds) as usize).clamp(5, 30)
}
