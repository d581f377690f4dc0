//! The sections of the race, and what they have measured.

use super::{counts, knuth, rounds::Row, services, stalls};
use crate::bench::workloads::{Suite, Workload};
use clap::ValueEnum;
use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Section {
    /// The eight real programs
    Real,
    /// Threads, large buffers and redis-server
    Extra,
    /// Mass allocation and frees at a distance
    Classic,
    /// Tight loops, blocks that change threads, and large blocks
    Stress,
    /// Instructions, atomic operations and locks for each call
    Counts,
    /// Knuth's equilibrium test
    Knuth,
    /// Each lever switched off in the real programs' configs
    Levers,
    /// Configs from budgeted and sampled profiles beside those from exact ones
    Budget,
    /// The memory that services hold after their bursts
    Services,
    /// The slowest calls while another thread frees much
    Stalls,
}

impl Section {
    pub fn covers(self, workload: &Workload) -> bool {
        match self {
            Self::Real | Self::Levers => workload.suite == Suite::Real,
            Self::Extra => workload.suite == Suite::Extra,
            Self::Classic => workload.suite == Suite::Classic,
            Self::Stress => workload.suite == Suite::Stress,
            Self::Counts => workload.suite == Suite::Counts,
            Self::Knuth => workload.suite == Suite::Knuth,
            Self::Services => workload.suite == Suite::Service,
            Self::Stalls => workload.suite == Suite::Stalls,
            Self::Budget => ["python", "xmllint"].contains(&workload.name.as_str()),
        }
    }
}

/// What the sections have measured.
#[derive(Default)]
pub struct Findings {
    pub has_trials: bool,
    pub rows: BTreeMap<Section, Vec<Row>>,
    pub equilibrium: Vec<(String, knuth::Equilibrium)>,
    pub services: Vec<services::Service>,
    pub counts: Option<counts::Counts>,
    pub stalls: Vec<(String, stalls::Stalls)>,
}
