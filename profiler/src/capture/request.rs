//! What to record, how, and what came of it.

use super::{budget::Budget, event::ProcessId, launch::Launch};
use std::{fmt, process::ExitStatus, time::Duration};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Ebpf,
    Preload,
    Ptrace,
}

impl Backend {
    /// The order in which `auto` tries them.
    pub const AUTO: [Self; 3] = [Self::Ebpf, Self::Preload, Self::Ptrace];
    pub const FASTEST_FIRST: [Self; 3] = [Self::Preload, Self::Ebpf, Self::Ptrace];
}

impl fmt::Display for Backend {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Ebpf => "ebpf",
            Self::Preload => "preload",
            Self::Ptrace => "ptrace",
        })
    }
}

pub(crate) enum Target {
    Launch(Launch),
    Attach { process: ProcessId, duration: Option<Duration> },
}

#[derive(Clone, Default)]
pub(crate) struct Options {
    /// The first of these that can work is used.
    pub backends: Vec<Backend>,
    pub budget: Option<Budget>,
    /// The mean bytes between sampled blocks, which only `Preload` can pick.
    pub sample_bytes: Option<u64>,
    pub variants: Vec<Variant>,
}

/// Makes the ebpf back end do without something, so that tests and benchmarks can reach what other kernels need.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Variant {
    FirstInstruction,
    NoReturnProbes,
    PerfEvents,
}

pub(crate) struct Outcome {
    pub backend: Backend,
    /// Of a launched command.
    pub status: Option<ExitStatus>,
}
