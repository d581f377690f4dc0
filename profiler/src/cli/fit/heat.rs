//! The runs for the verdict. Peers leave as they fall behind, and the runs end once the outcome is clear.

use super::table::Table;
use crate::{
    trial::{Allocator, Entry, Kind, Trial},
    tune::Goal,
};
use anyhow::Result;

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
        let table = Table::of(&[&config[..], &others].concat(), goal, round);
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
