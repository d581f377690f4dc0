//! `heapfit record`.

mod progress;

use crate::{
    capture::{
        self, Backend, Budget, Options, Target, Variant,
        event::ProcessId,
        launch::{CannotStart, Launch, User, exit_code},
        signals::Signals,
    },
    host::{files, text},
    profile::{self, Profile},
    symbols::Search,
};
use anyhow::{Context, Result};
use progress::Progress;
use std::{
    ffi::OsString,
    io::Write,
    path::{Path, PathBuf},
    process::{ExitCode, ExitStatus},
    time::Duration,
};

/// Records a program's allocations into a profile
///
/// Launches CMD and follows it into its children, or attaches to a running process. CMD keeps its standard streams and
/// gets heapfit's signals, and heapfit ends with its status. An attached process is left as it was; Ctrl-C detaches and
/// saves what was seen.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  heapfit record -o app.heapfit -- ./app input.txt\n  \
                        sudo heapfit record -o app.heapfit --pid 4242 --duration 30s")]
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
    #[arg(short, long, conflicts_with_all = ["command", "user"], value_parser = clap::value_parser!(u32).range(1..))]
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
            Target::Launch(Launch { words: args.command, user, ..Launch::default() })
        }
    };
    let backends = match args.backend {
        Choice::Auto if args.pid.is_some() => vec![Backend::Ebpf, Backend::Ptrace],
        Choice::Auto => Backend::AUTO.into(),
        Choice::Ebpf => vec![Backend::Ebpf],
        Choice::Preload => vec![Backend::Preload],
        Choice::Ptrace => vec![Backend::Ptrace],
    };
    let budget = args.budget.or(args.pid.map(|_| Budget::WHEN_ATTACHING));
    let signals = Signals::catch()?;
    let (profile, status) = match observe(&target, &Options { backends, budget, variants: args.variant }, &signals) {
        Ok(observed) => observed,
        Err(error) => {
            let error: CannotStart = error.downcast()?;
            say(&error.to_string());
            return Ok(error.exit_code().into());
        }
    };
    save(&profile, &args.output)?;
    Ok(status.map_or(0, exit_code).into())
}

pub(super) struct Recorded {
    pub profile: Profile,
    pub status: ExitStatus,
    /// A signal asked heapfit to end.
    pub interrupted: bool,
}

/// Records every call of a command with the first of `backends` that can, and prints any warnings.
pub(super) fn capture(launch: Launch, backends: &[Backend]) -> Result<Recorded> {
    let (options, signals) = (Options { backends: backends.into(), ..Options::default() }, Signals::catch()?);
    let (profile, status) = observe(&Target::Launch(launch), &options, &signals)?;
    Ok(Recorded { profile, status: status.unwrap_or_default(), interrupted: signals.interrupted() })
}

fn observe(target: &Target, options: &Options, signals: &Signals) -> Result<(Profile, Option<ExitStatus>)> {
    let mut progress = Progress::new();
    let start_drawing = progress.starter();
    let outcome = capture::record(target, options, signals, &mut progress, |backend, refusals| {
        refusals.iter().for_each(|(backend, reason)| say(&format!("not using {backend}: {reason:#}")));
        let budget = options.budget.filter(|budget| budget.is_limit());
        let budget = budget.map(|budget| format!(" on a budget of {budget}")).unwrap_or_default();
        let end = if matches!(target, Target::Attach { duration: None, .. }) { ", until Ctrl-C" } else { "" };
        say(&format!("recording with {backend}{budget}{end}"));
        start_drawing();
    });
    let builder = progress.finish();
    let outcome = outcome?;
    let profile = builder.finish(&outcome.backend.to_string(), &Search::from_environment(Vec::new()));
    for warning in profile.runs.iter().flat_map(|run| &run.warnings) {
        say(&format!("warning: {}", text::printable(warning)));
    }
    if profile.lost_events > 0 {
        let lost = text::count(profile.lost_events);
        say(&format!(
            "warning: {lost} events were lost, so counts are too low; was heapfit stopped, or starved of CPU?"
        ));
    }
    if profile.allocations == 0 {
        say("warning: no allocations were seen; the program was idle, or does not use malloc");
    }
    Ok((profile, outcome.status))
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
