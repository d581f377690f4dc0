//! `cargo xtask bench`: every benchmark. The programs that they run are in `bench/`.

mod allocators;
mod entrants;
mod fitting;
pub mod launch;
pub mod probes;
pub mod recorder;
pub mod report;
mod sampling;
mod table;
mod turns;
mod workloads;

/// Without a subcommand, races heapfit against the general allocators
#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    other: Option<Other>,
    #[command(flatten)]
    race: allocators::Race,
}

#[derive(clap::Subcommand)]
enum Other {
    /// Measure what eBPF and ptrace recording cost
    Probes(probes::Args),
    /// Measure preload recording against heaptrack
    Recorder(recorder::Args),
    /// Measure what `record --sample` costs
    Sampling(sampling::Args),
    /// Time the reports on 100,000 contexts
    Report(report::Args),
    /// Measure start-up and `run --auto`
    Launch(launch::Args),
}

pub fn execute(args: Args) -> anyhow::Result<()> {
    match args.other {
        None => allocators::execute(args.race),
        Some(Other::Probes(args)) => probes::execute(args),
        Some(Other::Recorder(args)) => recorder::execute(args),
        Some(Other::Sampling(args)) => sampling::execute(args),
        Some(Other::Report(args)) => report::execute(args),
        Some(Other::Launch(args)) => launch::execute(args),
    }
}
