//! `heapfit check`.

use crate::{
    capture::launch::Launch,
    host::{config_file, executable::Executable, sites::Sites, text::printable},
    report::deliver,
};
use anyhow::Result;
use heapfit_config::{Alignment, Config, Fallback};
use std::{ffi::OsString, path::PathBuf, process::ExitCode};

/// Check a config with the runtime's own reader
///
/// A fault is reported with its file, line and remedy, and the exit status is then 1. So are call sites that the
/// command's program or libraries no longer have. The command is not run.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  heapfit check app.yaml\n  heapfit check app.yaml -- ./app")]
pub struct Args {
    /// The config files
    #[arg(required_unless_present = "command", value_name = "CONFIG")]
    configs: Vec<PathBuf>,
    /// Print each config as it was understood, in tidy YAML without the keys that are at their defaults
    #[arg(long)]
    print: bool,
    /// The command that the configs are for
    #[arg(last = true, value_name = "CMD")]
    command: Vec<OsString>,
}

pub fn execute(mut args: Args) -> Result<ExitCode> {
    if args.configs.is_empty() {
        // `--` can also stand before a config whose name starts with a dash.
        args.configs = args.command.drain(..).map(PathBuf::from).collect();
    }
    let launch = Some(Launch { words: args.command.clone(), ..Launch::default() }).filter(|it| !it.words.is_empty());
    let program = launch.map(|launch| launch.executable()).transpose()?.map(|path| Executable::open(&path));
    if let Some((program, obstacle)) = program.as_ref().and_then(|program| Some((program, program.obstacle()?))) {
        eprintln!("heapfit: warning: {} {obstacle}", printable(&program.path.to_string_lossy()));
    }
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
        let sites = program.as_ref().map(|program| Sites::of(&config, program, &args.command));
        let complaints = sites.iter().flat_map(Sites::complaints).collect::<Vec<_>>();
        complaints.iter().for_each(|complaint| eprintln!("heapfit: {name}: {complaint}"));
        if sites.as_ref().is_some_and(Sites::are_stale) {
            status = ExitCode::FAILURE;
            continue;
        }
        let fits = if sites.is_some() && complaints.is_empty() { ", and it fits this build" } else { "" };
        let text = match args.print {
            true if args.configs.len() > 1 => format!("--- # {name}\n{config}"),
            true => config.to_string(),
            false => format!("{name}: ok ({}){fits}\n", summary(&config)),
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
