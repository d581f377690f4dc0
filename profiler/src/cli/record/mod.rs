//! `heapfit record`.

mod bypass;
mod progress;
mod snapshots;

use super::{
    server::Load,
    values::{parse_bytes, parse_duration},
};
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
use anyhow::{Context, Result, bail};
pub(super) use progress::Progress;
use progress::say;
use snapshots::Snapshots;
use std::{
    ffi::OsString,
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
                        heapfit record -o app.heapfit --sample 512KiB --save-every 10min -- ./server\n  \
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
    /// Follow only one block in about so many bytes, such as 512KiB, which is cheap enough for days in production
    #[arg(long, value_name = "SIZE", conflicts_with_all = ["pid", "budget"], value_parser = parse_sample)]
    sample: Option<u64>,
    /// Also save the profile at this interval, such as 10min, and keep numbered copies to compare
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    save_every: Option<Duration>,
    /// Attach to this process, and to its workers
    #[arg(short, long, conflicts_with_all = ["command", "user", "load"], value_parser = clap::value_parser!(u32).range(1..))]
    pid: Option<u32>,
    /// Detach after this long, such as 30s or 5min [default: at Ctrl-C]
    #[arg(short, long, conflicts_with = "command", value_parser = parse_duration)]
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
    #[arg(long, value_name = "TIME", requires = "load", value_parser = parse_duration, help_heading = "Servers")]
    timeout: Option<Duration>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Choice {
    /// The first of the others that can work well on this kernel
    Auto,
    /// Kernel probes: launches and attaches, and needs root or capabilities
    Ebpf,
    /// A library in the program: the fastest, needs no rights, and only launches
    Preload,
    /// Breakpoints: launches and attaches without BPF rights, and is the slowest
    Ptrace,
}

fn parse_sample(text: &str) -> Result<u64> {
    parse_bytes(text)
        .filter(|bytes| (1 << 10..=1 << 30).contains(bytes))
        .context("give a size from 1KiB to 1GiB, such as 512KiB")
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
        Choice::Auto | Choice::Preload if args.sample.is_some() => vec![Backend::Preload],
        _ if args.sample.is_some() => {
            bail!("only the preload back end can sample; leave out --backend, or use --budget")
        }
        Choice::Auto if service.is_some() => Backend::FASTEST_FIRST.into(),
        Choice::Auto if args.pid.is_some() => vec![Backend::Ebpf, Backend::Ptrace],
        Choice::Auto => Backend::AUTO.into(),
        Choice::Ebpf => vec![Backend::Ebpf],
        Choice::Preload => vec![Backend::Preload],
        Choice::Ptrace => vec![Backend::Ptrace],
    };
    let budget = args.budget.or(args.pid.map(|_| Budget::WHEN_ATTACHING));
    let (options, signals) =
        (Options { backends, budget, sample_bytes: args.sample, variants: args.variant.clone() }, Signals::catch()?);
    let snapshots = args.save_every.map(|every| Snapshots::new(&args.output, every));
    let progress = Progress::new(args.pid.is_some() || service.is_some()).saving(snapshots);
    let recorded = match service {
        Some(service) => record_server(&args, service, &options, &signals, progress),
        None => record(&target, &options, &signals, &args.output, progress),
    };
    recorded.or_else(|error| {
        let error: CannotStart = error.downcast()?;
        say(&error.to_string());
        Ok(error.exit_code().into())
    })
}

fn record(
    target: &Target,
    options: &Options,
    signals: &Signals,
    output: &Path,
    mut progress: Progress,
) -> Result<ExitCode> {
    let end = if matches!(target, Target::Attach { duration: None, .. }) { ", until Ctrl-C" } else { "" };
    let announce = progress.announcer(terms(options) + end);
    let outcome = capture::record(target, options, signals, &mut progress, announce)?;
    save(&progress.finish(outcome.backend), output)?;
    Ok(outcome.status.map_or(0, exit_code).into())
}

/// An interrupted recording is saved. One of a server or a load that failed is not, as it would replace a good one.
fn record_server(
    args: &Args,
    service: Service,
    options: &Options,
    signals: &Signals,
    mut progress: Progress,
) -> Result<ExitCode> {
    Launch { words: args.command.clone(), ..Launch::default() }.executable()?;
    let mut job = Job::new(&args.command)?;
    let (service, user) = (Some(service), args.user.clone());
    let take = Take { job: &mut job, service, timeout: args.timeout, user, switches: Vec::new() };
    let announce = progress.announcer(terms(options));
    let (backend, printed) = take.of_server(options, signals, &mut progress, announce)?;
    let printed = if signals.interrupted() { printed.unwrap_or_default() } else { printed? };
    save(&progress.finish(backend), &args.output)?;
    deliver(printed.as_bytes(), None)?;
    Ok(ExitCode::SUCCESS)
}

fn terms(options: &Options) -> String {
    let budget = options.budget.filter(|budget| budget.is_limit());
    let sampling = options.sample_bytes.map(|bytes| format!(", one block in about {}", text::bytes(bytes)));
    budget.map(|budget| format!(" on a budget of {budget}")).or(sampling).unwrap_or_default()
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
    say(&match profile.has_totals() {
        true => format!("wrote {} with {about}{} allocations", text::path(output), text::count(profile.allocations)),
        false => {
            format!("wrote {} with estimated shares of sizes and sites; the bursts tell no total", text::path(output))
        }
    });
    Ok(())
}
