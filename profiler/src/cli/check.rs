//! `heapfit check`.

use crate::{
    host::{config_file, text::printable},
    report::deliver,
};
use anyhow::Result;
use heapfit_config::{Alignment, Config, Fallback};
use std::{path::PathBuf, process::ExitCode};

/// Check a config with the runtime's own reader
///
/// A fault is reported with its file, line and remedy, and the exit status is then 1.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  heapfit check app.yaml")]
pub struct Args {
    /// The config files
    #[arg(required = true, value_name = "CONFIG")]
    configs: Vec<PathBuf>,
    /// Print each config as it was understood, in tidy YAML without the keys that are at their defaults
    #[arg(long)]
    print: bool,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let mut status = ExitCode::SUCCESS;
    for path in &args.configs {
        let name = printable(&path.to_string_lossy());
        let config = match config_file::load(path) {
            Ok(config) => config,
            Err(error) => {
                eprintln!("heapfit: {error:#}");
                status = ExitCode::FAILURE;
                continue;
            }
        };
        for caution in cautions(&config) {
            eprintln!("heapfit: {name}: note: {caution}");
        }
        let text = match args.print {
            true if args.configs.len() > 1 => format!("--- # {name}\n{config}"),
            true => config.to_string(),
            false => format!("{name}: ok ({})\n", summary(&config)),
        };
        deliver(text.as_bytes(), None)?;
    }
    Ok(status)
}

fn summary(config: &Config) -> String {
    let sites = config.pools.iter().map(|pool| &pool.sites).chain(config.growth.iter().map(|rule| &rule.sites));
    let counts = [
        (config.size_classes.len(), "size class", "size classes"),
        (config.pools.len(), "pool", "pools"),
        (sites.map(Vec::len).sum(), "site", "sites"),
    ];
    counts.map(|(count, one, many)| format!("{count} {}", if count == 1 { one } else { many })).join(", ")
}

/// What is valid, but seldom meant for production.
fn cautions(config: &Config) -> impl Iterator<Item = &'static str> {
    let cautions = [
        (config.alignment == Alignment::Eight, "`alignment: 8` crashes programs that rely on 16-byte aligned blocks"),
        (config.debug, "`debug: true` costs time and memory"),
        (
            config.fallback == Fallback::System && config.pools.is_empty(),
            "with `fallback: system` and no pools, every request goes to the system allocator",
        ),
    ];
    cautions.into_iter().filter_map(|(applies, caution)| applies.then_some(caution))
}
