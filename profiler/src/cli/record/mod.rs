//! `heapfit record`.

mod bypass;
mod progress;

use super::server::Load;
use crate::{
    capture::{
        self, Backend, Budget, Options, Target, Variant,
        event::ProcessId,
        launch::{CannotStart, Launch, User, exit_code},
        signals::Signals,
    },
    host::{files, text},
    profile::{self, Profile},
    report::deliver,
    trial::{Job, Service, Take},
};
use anyhow::{Context, Result};
pub(super) use progress::Progress;
use std::{
    ffi::OsString,
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

/// Records a program's allocations into a profile
///
/// Launches CMD and follows it into its children, or attaches to a running process. CMD keeps its standard streams and
/// gets heapfit's signals, and heapfit ends with its status. An attached process is left as it was; Ctrl-C detaches and
/// saves what was seen.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  heapfit record -o app.heapfit -- ./app input.txt\n  \
                        sudo heapfit record -o app.heapfit --pid 4242 --duration 30s\n  \
                        heapfit record -o app.heapfit --load ./load-test.sh --ready tcp:8080 -- ./server")]
pub struct Args {
    /// The profile to write
    #[arg(short, long, value_name = "FILE", default_value = "app.heapfit")]
    output: PathBuf,
    /// How to watch the program
    #[arg(long, value_enum, default_value_t = Choice::Auto)]
    backend: Choice,
    /// The most that the program may be slowed; counts are then estimates [default: 2% with --pid, else 100%]
    #[arg(long, value_name = "PERCENT")]
    budget: Option<Budget>,
    /// Attach to this process, and to its workers
    #[arg(short, long, conflicts_with_all = ["command", "user", "load"], value_parser = clap::value_parser!(u32).range(1..))]
    pid: Option<u32>,
    /// Detach after this long, such as 30s or 5min [default: at Ctrl-C]
    #[arg(short, long, conflicts_with = "command", value_parser = duration)]
    duration: Option<Duration>,
    /// Run CMD as this user, when heapfit is root
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    #[arg(long, hide = true)]
    variant: Vec<Variant>,
    /// The command to launch
    #[arg(value_name = "CMD", trailing_var_arg = true, required_unless_present = "pid")]
    command: Vec<OsString>,
    #[command(flatten)]
    load: Load,
    /// The limit for the server's start, and for the load [default: 60s for the start]
    #[arg(long, value_name = "TIME", requires = "load", value_parser = duration, help_heading = "Servers")]
    timeout: Option<Duration>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Choice {
    /// The first of the others that can work
    Auto,
    /// Kernel probes: launches and attaches, and needs root or capabilities
    Ebpf,
    /// A library in the program: the fastest, needs no rights, and only launches
    Preload,
    /// Breakpoints: launches and attaches without BPF rights, and is the slowest
    Ptrace,
}

/// A bare number is seconds.
fn duration(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    let duration = seconds.or_else(|| humantime::parse_duration(text).ok()).filter(|duration| !duration.is_zero());
    duration.ok_or_else(|| "give a length of time, such as 500ms, 30s or 5min".into())
}

pub fn execute(args: Args) -> Result<ExitCode> {
    files::ensure_writable(&args.output)?;
    let target = match args.pid {
        Some(id) => Target::Attach { process: ProcessId(id), duration: args.duration },
        None => {
            let user = args.user.as_deref().map(User::find).transpose()?;
            Target::Launch(Launch { words: args.command.clone(), user, ..Launch::default() })
        }
    };
    let service = args.load.service(args.timeout);
    let backends = match args.backend {
        Choice::Auto if service.is_some() => Backend::FASTEST_FIRST.into(),
        Choice::Auto if args.pid.is_some() => vec![Backend::Ebpf, Backend::Ptrace],
        Choice::Auto => Backend::AUTO.into(),
        Choice::Ebpf => vec![Backend::Ebpf],
        Choice::Preload => vec![Backend::Preload],
        Choice::Ptrace => vec![Backend::Ptrace],
    };
    let budget = args.budget.or(args.pid.map(|_| Budget::WHEN_ATTACHING));
    let (options, signals) = (Options { backends, budget, variants: args.variant.clone() }, Signals::catch()?);
    let recorded = match service {
        Some(service) => record_server(&args, service, &options, &signals),
        None => record(&target, &options, &signals, &args.output),
    };
    recorded.or_else(|error| {
        let error: CannotStart = error.downcast()?;
        say(&error.to_string());
        Ok(error.exit_code().into())
    })
}

fn record(target: &Target, options: &Options, signals: &Signals, output: &Path) -> Result<ExitCode> {
    let mut progress = Progress::new();
    let end = if matches!(target, Target::Attach { duration: None, .. }) { ", until Ctrl-C" } else { "" };
    let announce = progress.announcer(budget_words(options) + end);
    let outcome = capture::record(target, options, signals, &mut progress, announce)?;
    save(&progress.finish(outcome.backend, matches!(target, Target::Launch(_))), output)?;
    Ok(outcome.status.map_or(0, exit_code).into())
}

/// An interrupted recording is saved. One of a server or a load that failed is not, as it would replace a good one.
fn record_server(args: &Args, service: Service, options: &Options, signals: &Signals) -> Result<ExitCode> {
    Launch { words: args.command.clone(), ..Launch::default() }.executable()?;
    let (mut job, mut progress) = (Job::new(&args.command)?, Progress::new());
    let (service, user) = (Some(service), args.user.clone());
    let take = Take { job: &mut job, service, timeout: args.timeout, user, switches: Vec::new() };
    let announce = progress.announcer(budget_words(options));
    let (backend, printed) = take.of_server(options, signals, &mut progress, announce)?;
    let printed = if signals.interrupted() { printed.unwrap_or_default() } else { printed? };
    save(&progress.finish(backend, backend == Backend::Preload), &args.output)?;
    deliver(printed.as_bytes(), None)?;
    Ok(ExitCode::SUCCESS)
}

fn budget_words(options: &Options) -> String {
    let budget = options.budget.filter(|budget| budget.is_limit());
    budget.map(|budget| format!(" on a budget of {budget}")).unwrap_or_default()
}

/// A recording may be hard to repeat, so where `output` fails it goes to the temporary folder.
fn save(profile: &Profile, output: &Path) -> Result<()> {
    if let Err(error) = profile::save(profile, output) {
        let spare = tempfile::Builder::new().prefix("rescued-").suffix(".heapfit").tempfile();
        let spare = spare.ok().filter(|spare| profile::save(profile, spare.path()).is_ok());
        return match spare.and_then(|spare| spare.keep().ok()) {
            Some((_, path)) => Err(error).context(format!("the profile is in {} instead", text::path(&path))),
            None => Err(error),
        };
    }
    let about = if profile.is_estimate() { "an estimated " } else { "" };
    say(&format!("wrote {} with {about}{} allocations", text::path(output), text::count(profile.allocations)));
    Ok(())
}

/// Unlike `eprintln`, survives a terminal that has hung up.
fn say(words: &str) {
    let _ = writeln!(std::io::stderr(), "heapfit: {words}");
}
