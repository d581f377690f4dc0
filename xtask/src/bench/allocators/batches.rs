//! Rounds in which the allocators take turns, in as many batches as their memory calls for.

use super::rounds::{Cost, Round, key};
use crate::bench::{
    entrants::Entrant,
    turns::{self, Entry, Finish},
    workloads::{MEASURING_SEED, Workload},
};
use anyhow::{Result, ensure};
use heapfit::trial::Allocator;
use std::process::Command;

/// The runs of a batch hold their memory at the same time. With much more than this, a virtual machine runs out of pages
/// that its host has ready, and page faults cost more than a lone run would pay.
const BATCH_BYTES: u64 = 3 << 29;

pub struct Batches<'a> {
    workload: &'a Workload,
    /// Runs in every batch, which ties the batches together.
    pacer: Entrant,
    /// An untimed run on glibc.
    reference: Finish,
}

impl<'a> Batches<'a> {
    pub fn start(workload: &'a Workload, pacer: Entrant) -> Result<Self> {
        let reference = turns::run(vec![entry(workload, &Allocator::system(), 1.0)?])?.remove(0);
        ensure!(reference.status.success(), "the workload failed on glibc: {}", reference.status);
        Ok(Self { workload, pacer, reference })
    }

    /// `earlier` is a round that tells how long the entrants are likely to take.
    pub fn round(&self, entrants: &[&Entrant], earlier: Option<&Round>) -> Result<Round> {
        let mut others: Vec<&Entrant> = entrants.iter().copied().filter(|it| key(it) != key(&self.pacer)).collect();
        fastrand::shuffle(&mut others);
        let room = (BATCH_BYTES / self.reference.peak_rss).saturating_sub(1).max(1) as usize;
        let batches = others.chunks(others.len().div_ceil(others.len().div_ceil(room).max(1)).max(1));
        let batches = batches.map(|batch| self.batch(batch, earlier)).collect::<Result<Vec<Round>>>()?;

        let pace = Cost::geometric_mean(batches.iter().map(|batch| batch[key(&self.pacer)]));
        let mut round = Round::new();
        for batch in batches {
            let scale = pace.time / batch[key(&self.pacer)].time;
            round.extend(batch.into_iter().map(|(key, cost)| (key, Cost { time: cost.time * scale, ..cost })));
        }
        Ok(round)
    }

    fn batch(&self, others: &[&Entrant], earlier: Option<&Round>) -> Result<Round> {
        let mut field = [others, &[&self.pacer]].concat();
        fastrand::shuffle(&mut field);
        let expected = |entrant: &Entrant| Some(earlier?.get(key(entrant))?.time);
        let weight = |entrant| expected(entrant).zip(expected(&self.pacer)).map_or(1.0, |(own, pacers)| own / pacers);
        let entries = field.iter().map(|&entrant| entry(self.workload, &entrant.allocator, weight(entrant)));
        let finishes = turns::run(entries.collect::<Result<_>>()?)?;
        let cost = |(entrant, finish): (&Entrant, Finish)| {
            ensure!(finish.status.success(), "under {} the workload failed: {}", entrant.name, finish.status);
            ensure!(finish.output == self.reference.output, "under {} the workload's output changed", entrant.name);
            Ok((key(entrant).into(), Cost { time: finish.time.as_secs_f64(), memory: finish.peak_rss as f64 }))
        };
        field.into_iter().zip(finishes).map(cost).collect()
    }
}

fn entry(workload: &Workload, allocator: &Allocator, weight: f64) -> Result<Entry> {
    let [program, arguments @ ..] = workload.command(MEASURING_SEED);
    let mut command = Command::new(program);
    allocator.apply(command.args(arguments))?;
    Ok(Entry { command, weight })
}
