//! `heapfit tune`.

use super::report::{ensure_output, load};
use crate::{
    host::{
        files::write_atomically,
        switches,
        text::{self, printable},
    },
    profile::Profile,
    tune::{self, Choices, Goal},
};
use anyhow::{Result, ensure};
use heapfit_config::Alignment;
use std::{path::PathBuf, process::ExitCode};

const EXAMPLES: &str = "Examples:
  heapfit tune app.heapfit -o app.yaml
  heapfit tune host1.heapfit host2.heapfit --goal memory -o app.yaml";

/// Write an allocator config from one or more profiles
///
/// This runs nothing. `heapfit fit` also tries a few variations on the program, and shows whether they helped.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Profiles from `heapfit record`; several are merged
    #[arg(required = true, value_name = "PROFILE")]
    profiles: Vec<PathBuf>,
    #[command(flatten)]
    wishes: Wishes,
}

/// What `tune` and `fit` are both told.
#[derive(clap::Args)]
pub(super) struct Wishes {
    /// The config to write
    #[arg(short, long, value_name = "FILE", default_value = "app.yaml")]
    pub output: PathBuf,
    /// What to tune for
    #[arg(long, value_enum, default_value_t)]
    pub goal: Goal,
    /// Allow size classes in steps of 8 bytes. Blocks may then be only 8-byte aligned, which crashes programs that rely
    /// on the usual 16
    #[arg(long)]
    align_8: bool,
}

impl Wishes {
    pub fn choices(&self, profile: &Profile) -> Choices {
        let alignment = if self.align_8 { Alignment::Eight } else { Alignment::Sixteen };
        Choices { alignment, ..Choices::predicted(profile, self.goal) }
    }
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let Wishes { output, goal, .. } = &args.wishes;
    ensure_output(output, args.profiles.iter())?;
    let profile = load(&args.profiles, &[])?;
    vet(&profile)?;
    let config = tune::configure(&profile, *goal, args.wishes.choices(&profile));
    write_atomically(output, tune::document(&config, &profile, *goal).as_bytes())?;
    let (classes, pools, name) = (config.size_classes.len(), config.pools.len(), text::path(output));
    eprintln!("heapfit: wrote {name}: {classes} size classes, {pools} pools");
    tune::outlook(&profile).iter().for_each(|line| eprintln!("heapfit: {line}"));
    let programs = profile.runs.iter().flat_map(|run| &run.executables);
    let switches = switches::of(programs.chain(profile.modules.iter().map(|module| &module.path)));
    for switch in &switches {
        eprintln!("heapfit: {}; record and run the program with that", switch.explanation());
    }
    let flag = if switches.is_empty() { "" } else { " --switch" };
    eprintln!("heapfit: measure it with: heapfit compare{flag} --config {name} -- CMD");
    Ok(ExitCode::SUCCESS)
}

/// Refuses a profile that has nothing to tune for, and warns of a doubtful one.
pub(super) fn vet(profile: &Profile) -> Result<()> {
    for caveat in tune::caveats(profile) {
        eprintln!("heapfit: warning: {}", printable(&caveat));
    }
    ensure!(
        profile.allocations > 0,
        "the profile has no allocations, so there is nothing to tune; record a busier run"
    );
    Ok(())
}
