//! `heapfit compare`.

use super::{
    report::{ensure_output, load},
    server::MeasuredLoad,
    values::parse_duration,
};
use crate::{
    capture::launch::Launch,
    host::{config_file, executable::Executable, files::write_atomically, sites::Sites, text::printable},
    profile::Profile,
    report::{
        Screen, comparison, deliver,
        html::{Page, page},
    },
    select,
    trial::{self, Allocator, Conclusion, Input, Job, Results, Terms, Trial},
};
use anyhow::{Result, ensure};
use heapfit_config::Config;
use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

const EXAMPLES: &str = "Examples:
  heapfit compare --config app.yaml -- ./app input.txt
  heapfit compare --config app.yaml --profile app.heapfit --report app.html -- ./app input.txt
  heapfit compare --allocator mine=./libmine.so --runs 20 --format json -- ./app
  heapfit compare --config app.yaml --load ./load-test.sh --metric 'p99=p99: ([0-9.]+)' -- ./server";

/// Time a command under glibc, the installed allocators, the untuned runtime and each config
///
/// The command runs many times, in interleaved rounds, with the same standard input. Its output is compared and not
/// shown. A crash, a time-out or a changed exit status disqualifies an allocator. The results are saved for
/// `heapfit run --auto`.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A config to run the runtime with; may be repeated
    #[arg(short, long, value_name = "FILE")]
    config: Vec<PathBuf>,
    /// Another allocator's shared library; may be repeated
    #[arg(long, value_name = "[NAME=]PATH")]
    allocator: Vec<String>,
    /// Leave out the installed allocators that --allocator does not name
    #[arg(long)]
    no_peers: bool,
    /// Measured runs under each allocator
    #[arg(long, value_name = "N", default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// The limit for one run, such as 90s [default: ten times the first run, and 10s more]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// A profile of the same command, whose live bytes give fragmentation
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Also write the results as a web page, with the profile and the best config if they are given
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Set a variable such as PYTHONMALLOC, which makes the program use malloc, for every preloaded allocator
    #[arg(long)]
    switch: bool,
    /// Do not save the results for `heapfit run --auto`
    #[arg(long)]
    no_save: bool,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Makes this process the supervisor of one run.
    #[arg(long, hide = true)]
    supervise: Option<String>,
    /// The command to measure, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "CMD")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
    #[command(flatten)]
    load: MeasuredLoad,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub(super) enum Format {
    #[default]
    Text,
    Json,
}

impl Format {
    pub fn of(self, results: &Results) -> String {
        match self {
            Self::Text => comparison::text(results, Screen::stdout()),
            Self::Json => format!("{:#}\n", comparison::json(results)),
        }
    }
}

pub fn execute(args: Args) -> Result<ExitCode> {
    if let Some(order) = &args.supervise {
        return trial::supervisor::serve(order, &args.command).map(|()| ExitCode::SUCCESS);
    }
    let configs: Vec<Config> = args.config.iter().map(|path| load_config(path)).collect::<Result<_>>()?;
    let profile = args.profile.is_some().then(|| load(args.profile.as_slice(), &[])).transpose()?;
    if let Some(report) = &args.report {
        ensure_output(report, args.config.iter().chain(&args.profile))?;
    }
    let program = Executable::open(&Launch { words: args.command.clone(), ..Launch::default() }.executable()?);
    let stale = args.config.iter().zip(&configs).flat_map(|(path, config)| {
        let name = printable(&path.to_string_lossy());
        Sites::of(config, &program, &args.command).complaints().into_iter().map(move |it| format!("{name}: {it}."))
    });
    let stale: Vec<String> = stale.inspect(|note| eprintln!("heapfit: warning: {note}")).collect();
    let mut results = measure(&args, profile.as_ref())?;
    results.notes.extend(stale);
    results.conclusion = Some(Conclusion::of(&results, None)?);
    if !args.no_save {
        select::remember(&args.command, &results);
    }
    deliver(args.format.of(&results).as_bytes(), None)?;
    if let Some(report) = &args.report {
        let seconds = |path: &Path| Some(results.get(&path.to_string_lossy())?.figures?.seconds.value);
        let timed = args.config.iter().zip(&configs).filter_map(|(path, config)| Some((seconds(path)?, config)));
        let config = timed.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, config)| config);
        write_atomically(
            report,
            page(&Page { profile: profile.as_ref(), config, results: Some(&results) }).as_bytes(),
        )?;
    }
    Ok(ExitCode::SUCCESS)
}

fn measure(args: &Args, profile: Option<&Profile>) -> Result<Results> {
    let (allocators, runs) = (allocators(args)?, usize::from(args.runs));
    let terms = Terms { sets_switches: args.switch, ..args.load.terms(args.timeout)? };
    let caveat = warn_of_obstacle(&args.command)?;
    // Which settings apply depends on the allocator that the first run shows. No other has as many as glibc.
    let settings = |baseline: &Allocator| {
        if args.no_peers { Vec::new() } else { trial::with_best_settings(baseline, &allocators[1..], true) }
    };
    let (most, up_to) = (allocators.len() + settings(&allocators[0]).len(), if args.no_peers { "" } else { "up to " });
    eprintln!(
        "heapfit: running the command {up_to}{} times: once to warm up, then {runs} under each of {up_to}{most} allocators",
        runs * most + 1
    );
    let job = Job { input: Input::from_stdin()?, timeout: args.timeout, ..Job::new(&args.command)? };
    let mut trial = Trial::start_on(job, terms, allocators.clone())?;
    let baseline = trial.subject.baseline.clone();
    settings(&baseline).into_iter().try_for_each(|entrant| trial.enter(entrant))?;
    let doubt = profile.and_then(|profile| trial.subject.doubt_of(profile));
    doubt.iter().for_each(|doubt| eprintln!("heapfit: warning: {doubt}"));
    trial.run(runs)?;

    let live_bytes = profile.and_then(Profile::exact_peak_bytes);
    let mut results = trial.results(live_bytes.filter(|_| doubt.is_none()));
    results.notes.extend(caveat.into_iter().chain(doubt));
    let unset = trial.subject.switches.iter().filter(|_| !args.switch);
    results.notes.extend(unset.map(|switch| format!("{}; --switch sets it.", switch.explanation())));
    if profile.is_some() && live_bytes.is_none() {
        results.notes.push("The profile's live bytes are not exact, so it gives no fragmentation.".into());
    }
    Ok(results)
}

/// Warns if a preload cannot take effect on the command, and gives the note that its results then need.
pub(super) fn warn_of_obstacle(command: &[OsString]) -> Result<Option<String>> {
    let program = Executable::open(&Launch { words: command.to_vec(), ..Launch::default() }.executable()?);
    let Some(obstacle) = program.obstacle() else { return Ok(None) };
    let warning = printable(&format!("{} {obstacle}", program.path.display()));
    eprintln!("heapfit: warning: {warning}");
    Ok(Some(format!("{warning}. These figures may all be of one allocator.")))
}

/// The runtime would run on defaults with a broken config, and the figures would carry the wrong name.
fn load_config(path: &Path) -> Result<Config> {
    ensure!(path.is_file() || !path.exists(), "every run reads {} again; name a regular file", path.display());
    config_file::load(path)
}

/// A library that is named on the command line takes the place of an installed peer of the same name.
fn allocators(args: &Args) -> Result<Vec<Allocator>> {
    let named: Vec<Allocator> = args.allocator.iter().map(|text| library(text)).collect::<Result<_>>()?;
    let mut all = vec![Allocator::system()];
    if !args.no_peers {
        all.extend(trial::installed_peers().into_iter().filter(|peer| named.iter().all(|own| own.name != peer.name)));
    }
    all.extend(named);
    all.push(Allocator::runtime());
    all.extend(args.config.iter().map(|path| Allocator::tuned(path.to_string_lossy(), path)));
    Ok(all)
}

/// Without a name, `/opt/libfoo.so.1` is called `foo`.
pub(super) fn library(text: &str) -> Result<Allocator> {
    if let Some((name, path)) = text.split_once('=').filter(|(name, _)| !name.contains('/')) {
        ensure!(!name.is_empty() && !path.is_empty(), "--allocator takes PATH or NAME=PATH");
        return Allocator::library(name, path);
    }
    let file = Path::new(text).file_name().unwrap_or_default().to_string_lossy();
    let stem = file.split(".so").next().unwrap_or_default();
    Allocator::library(stem.strip_prefix("lib").unwrap_or(stem), text)
}
