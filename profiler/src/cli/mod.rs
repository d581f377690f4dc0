//! The command line. Each command has a module with its arguments, its help and an `execute` function.

mod check;
mod compare;
mod doctor;
mod fit;
mod record;
mod records;
mod report;
mod run;
mod runtime;
mod server;
mod tune;
mod values;

use clap::Parser;
use std::process::ExitCode;

/// Fits a memory allocator to a program that you cannot recompile, and measures whether that helped.
#[derive(Parser)]
#[command(name = "heapfit", version, after_help = "Example:\n  heapfit fit -o app.yaml -- ./app input.txt")]
pub enum Cli {
    Fit(fit::Args),
    Record(record::Args),
    Report(report::Args),
    Tune(tune::Args),
    Check(check::Args),
    Run(run::Args),
    Compare(compare::Args),
    Runtime(runtime::Args),
    Records(records::Args),
    Doctor(doctor::Args),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse() {
        Cli::Fit(args) => fit::execute(args),
        Cli::Record(args) => record::execute(args),
        Cli::Report(args) => report::execute(args),
        Cli::Tune(args) => tune::execute(args),
        Cli::Check(args) => check::execute(args),
        Cli::Run(args) => run::execute(args),
        Cli::Compare(args) => compare::execute(args),
        Cli::Runtime(args) => runtime::execute(args),
        Cli::Records(args) => records::execute(args),
        Cli::Doctor(args) => doctor::execute(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("heapfit: {error:#}");
        ExitCode::FAILURE
    })
}
