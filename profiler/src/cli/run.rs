//! `heapfit run`.

use crate::{
    capture::launch::{CannotStart, Launch},
    host::{config_file, executable::Executable, sites::Sites, text::printable},
    select::{Choice, Exclusions, Lesson, Machine, Plan, Store, choose, watch},
    trial::{Allocator, Kind},
};
use anyhow::{Result, bail, ensure};
use std::{
    env,
    ffi::OsString,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
    time::Duration,
};

/// As in `env` and `timeout`: heapfit itself failed, and the command did not start.
const OWN_FAILURE: u8 = 125;

/// Run a command on heapfit's allocator, or on the one that measured best
///
/// The command keeps its standard streams, its signals and any LD_PRELOAD, and its exit status is heapfit's.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  heapfit run --config app.yaml -- ./app input.txt
  heapfit run --auto --explain -- ./app input.txt
  heapfit run --auto --learn --interval 1h -- ./nightly-job")]
pub struct Args {
    /// The config to run on; with --learn, one more candidate [default: $HEAPFIT_CONFIG, or none]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Pick the allocator from the program's saved results, by CPU load and available memory
    #[arg(long)]
    auto: bool,
    /// Say which allocator was picked and why
    #[arg(long)]
    explain: bool,
    /// Try the candidates in turn, one in each launch, until each has enough samples
    #[arg(long, requires = "auto", help_heading = "Learning")]
    learn: bool,
    /// The samples that each candidate needs
    #[arg(long, requires = "learn", value_name = "N", default_value_t = 5, help_heading = "Learning")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=200))]
    samples: u16,
    /// The least time between two samples, such as 10m. Launches in between run on the system allocator
    #[arg(long, requires = "learn", value_name = "TIME", value_parser = humantime::parse_duration)]
    #[arg(help_heading = "Learning")]
    interval: Option<Duration>,
    /// Another allocator's shared library as a candidate; may be repeated
    #[arg(long, requires = "learn", value_name = "[NAME=]PATH", help_heading = "Learning")]
    allocator: Vec<String>,
    /// Leave out the installed allocators
    #[arg(long, requires = "learn", help_heading = "Learning")]
    no_peers: bool,
    /// Pick as if the CPU load were this
    #[arg(long, requires = "auto", value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(..=100))]
    assume_load: Option<u8>,
    /// Pick as if this many MiB of memory were available
    #[arg(long, requires = "auto", value_name = "MIB")]
    assume_memory: Option<u32>,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "CMD")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    Ok(run(&args).unwrap_or_else(|error| {
        eprintln!("heapfit: {error:#}");
        ExitCode::from(error.downcast_ref().map_or(OWN_FAILURE, CannotStart::exit_code))
    }))
}

fn run(args: &Args) -> Result<ExitCode> {
    ensure!(
        !args.auto || args.learn || args.config.is_none(),
        "--auto picks the config itself; drop one of the two, or add --learn to make the config a candidate"
    );
    let launch = Launch { words: args.command.clone(), ..Launch::default() };
    let called = launch.executable()?;
    let program = Executable::open(&called);
    let mut command = launch.command()?;

    if !args.auto {
        let choice = configured(args.config.clone())?;
        prepare(&mut command, &choice, &program, args)?;
        return Err(become_command(command));
    }
    // Nothing that goes wrong in choosing may keep the program from starting.
    let chosen = automatic(args, &called, &program).and_then(|(choice, lesson)| {
        let applied = prepare(&mut command, &choice, &program, args)?;
        Ok(lesson.filter(|_| applied))
    });
    match chosen {
        Ok(Some(lesson)) => return learn(command, &lesson, &program),
        Ok(None) => {}
        Err(error) => eprintln!("heapfit: {}; running on the system allocator", printable(&format!("{error:#}"))),
    }
    Err(become_command(command))
}

/// A broken config is treated as the runtime treats it, but reported once for all of the command's processes.
fn configured(config: Option<PathBuf>) -> Result<Choice> {
    let untuned = |why: &str| Choice { allocator: Allocator::runtime(), why: why.into() };
    let Some(path) = config.or_else(|| variable("HEAPFIT_CONFIG").map(PathBuf::from)) else {
        return Ok(untuned("no config was given"));
    };
    let is_on = |value: OsString| !["0", "false", "no", "off"].iter().any(|off| value.eq_ignore_ascii_case(off));
    match tuned(&path) {
        Ok(allocator) => Ok(Choice { allocator, why: "this config was given".into() }),
        Err(error) if variable("HEAPFIT_STRICT").is_some_and(is_on) => Err(error),
        Err(error) => {
            eprintln!("heapfit: {error:#}; running on defaults");
            Ok(untuned("the config is broken"))
        }
    }
}

fn tuned(config: &Path) -> Result<Allocator> {
    let name = config.to_string_lossy();
    // Each of the command's processes reads the config again, which a pipe does not allow.
    ensure!(config.is_file() || !config.exists(), "{}: this is not a regular file; name one", printable(&name));
    config_file::load(config)?;
    Ok(Allocator::tuned(name, config))
}

fn automatic(args: &Args, called: &Path, program: &Executable) -> Result<(Choice, Option<Lesson>)> {
    let store = Store::of_user()?;
    if let Some(entry) = Exclusions::load(&store)?.entry_for(called, &program.path) {
        return Ok((Choice::system(format!("{entry} is on the exclusion list")), None));
    }
    let machine = || {
        let now = Machine::now();
        Machine {
            load: args.assume_load.map_or(now.load, |percent| f64::from(percent) / 100.0),
            available: args.assume_memory.map_or(now.available, |mebibytes| u64::from(mebibytes) << 20),
        }
    };
    if !args.learn {
        return Ok((choose(store.find(&program.path)?.as_ref(), &program.build(), machine), None));
    }
    if let Some(obstacle) = program.plain_obstacle().filter(|obstacle| obstacle.is_dangerous()) {
        bail!("{} {obstacle}", called.display());
    }
    let libraries = args.allocator.iter().map(|text| super::compare::library(text));
    let extra = args.config.as_deref().map(tuned).into_iter().chain(libraries);
    let plan = Plan {
        samples: args.samples.into(),
        interval: args.interval.unwrap_or_default(),
        peers: !args.no_peers,
        extra: extra.collect::<Result<_>>()?,
    };
    let lesson = plan.begin(&store, program, machine)?;
    Ok((lesson.choice.clone(), Some(lesson)))
}

/// Sets the command up for the allocator, and tells whether it did: a preload that would do harm is left out.
fn prepare(command: &mut Command, choice: &Choice, program: &Executable, args: &Args) -> Result<bool> {
    let name = printable(&program.path.to_string_lossy());
    let obstacle = match choice.allocator.kind {
        Kind::System => None,
        _ if args.auto => program.plain_obstacle(),
        _ => program.obstacle(),
    };
    match obstacle {
        Some(obstacle) if obstacle.is_dangerous() => {
            eprintln!("heapfit: warning: {name} {obstacle}; running it without the preload");
            return Ok(false);
        }
        Some(obstacle) => eprintln!("heapfit: warning: {name} {obstacle}; its children still get the preload"),
        None => {}
    }
    // `--auto` has configs only for this very build.
    if let (Kind::Tuned(path), false) = (&choice.allocator.kind, args.auto) {
        for complaint in Sites::of(&config_file::load(path)?, program, &args.command).complaints() {
            eprintln!("heapfit: warning: {}: {complaint}", printable(&choice.allocator.name));
        }
    }
    choice.allocator.apply(command)?;
    if args.explain {
        let Choice { allocator, why } = choice;
        let system = if allocator.is_baseline() { ", the system allocator" } else { "" };
        eprintln!("heapfit: picked {}{system}: {}", printable(&allocator.name), printable(why));
    }
    Ok(true)
}

/// Returns only if that fails.
fn become_command(mut command: Command) -> anyhow::Error {
    CannotStart { cause: command.exec(), program: command.get_program().to_owned() }.into()
}

fn learn(command: Command, lesson: &Lesson, program: &Executable) -> Result<ExitCode> {
    let sample = watch(command)?;
    let name = printable(&lesson.choice.allocator.name);
    match Store::of_user().and_then(|store| lesson.finish(&store, program, sample)) {
        Ok(None) => {}
        Ok(Some(signal)) => eprintln!("heapfit: the program crashed with {signal} on {name}, which is not tried again"),
        Err(error) => eprintln!("heapfit: warning: this launch is not recorded: {error:#}"),
    }
    Ok(sample.status.into())
}

fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}
