//! `heapfit fit`.

use super::{
    compare::{Format, warn_of_obstacle},
    record::Progress,
    report::{ensure_output, load},
    server::MeasuredLoad,
    tune::{Wishes, vet},
    values::parse_duration,
};
use crate::{
    capture::Backend,
    fit::{
        Search,
        verdict::{self, CONFIG},
    },
    host::{files::write_atomically, text},
    profile::Profile,
    report::{
        comparison, deliver,
        html::{Page, page},
    },
    select,
    trial::{self, Allocator, Conclusion, Input, Job, Kind, Terms, Trial},
    tune::{self, Goal},
};
use anyhow::{Result, bail, ensure};
use std::{
    ffi::OsString,
    path::PathBuf,
    process::ExitCode,
    time::{Duration, Instant},
};

const EXAMPLES: &str = "Examples:
  heapfit fit -o app.yaml -- ./app input.txt
  heapfit fit --goal memory --report app.html -- ./app input.txt
  heapfit fit --load ./load-test.sh --ready tcp:8080 --time-limit 10m -- ./server";

/// A command that makes fewer allocations than this, and holds fewer bytes, leaves an allocator nothing to do.
const LEAST_WORK: (u64, u64) = (1000, 16 << 20);

/// Record a command, tune a config for it, try variations, and say whether the best one helps
///
/// The command runs many times with the same standard input, so it must be safe to repeat. Its output is compared and
/// not shown. The results are saved for `heapfit run --auto`.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    wishes: Wishes,
    /// Tune from this profile instead of recording one; may be repeated
    #[arg(long, value_name = "FILE")]
    profile: Vec<PathBuf>,
    /// The most runs of each candidate config. Clear losers get fewer [default: 5, and up to 30 for a quick command]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    trials: Option<u16>,
    /// Runs of the best config and of each other allocator, for the verdict. Beaten peers get fewer. With 0 there is
    /// none [default: until the outcome is clear, at most as --trials by default]
    #[arg(long, value_name = "N")]
    runs: Option<u16>,
    /// Leave the installed allocators out of the verdict
    #[arg(long)]
    no_peers: bool,
    /// The limit for one run, such as 90s [default: ten times the first run, and 10s more]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// The limit for the whole job, such as 10m. Fewer configs and allocators are tried to keep it
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    time_limit: Option<Duration>,
    /// The exit status that the command has when all is well
    #[arg(long, value_name = "N", default_value_t = 0, conflicts_with = "load")]
    expect_status: u8,
    /// Do not set a variable such as PYTHONMALLOC that makes the program use malloc
    #[arg(long)]
    no_switch: bool,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Also write the profile, the config and the results as a web page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Do not save the results for `heapfit run --auto`
    #[arg(long)]
    no_save: bool,
    /// The command to fit, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "CMD")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
    #[command(flatten)]
    load: MeasuredLoad,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let Wishes { output, goal, .. } = &args.wishes;
    ensure_output(output, args.profile.iter())?;
    if let Some(report) = &args.report {
        ensure!(report != output, "the config and the report need two different files");
        ensure_output(report, args.profile.iter())?;
    }
    let deadline = args.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    let terms = Terms { sets_switches: !args.no_switch, deadline, ..args.load.terms(args.timeout)? };
    let is_service = terms.service.is_some();
    let given = (!args.profile.is_empty()).then(|| load(&args.profile, &[])).transpose()?;
    let mut notes = Vec::from_iter(warn_of_obstacle(&args.command)?);
    eprintln!(
        "heapfit: the command will run several dozen times, or a few hundred if it is quick, so it must be safe to repeat"
    );

    let job = Job { input: Input::from_stdin()?, timeout: args.timeout, ..Job::new(&args.command)? };
    let mut trial = Trial::start_on(job, terms, Vec::new())?;
    if let Some(ending) = trial.first_run_unless(args.expect_status) {
        bail!("the command {ending}. Nothing is written; mend it, or give --expect-status if that status is normal");
    }
    let profile = study(&mut trial, given, &mut notes)?;

    let usual = verdict::usual_rounds(trial.progress.pace().as_secs_f64());
    let [trials, runs] = [args.trials, args.runs].map(|given| given.map_or(usual, usize::from));
    let mut peers = if args.no_peers { Vec::new() } else { trial::installed_peers() };
    if !args.no_peers {
        peers.extend(trial::with_best_settings(&trial.subject.baseline, &peers, is_service || *goal == Goal::Memory));
    }
    let mut search = Search::new(&profile, *goal, args.wishes.choices(&profile), is_service)?;
    let best = search.run(&mut trial, trials, verdict::most_runs(peers.len(), runs))?;

    let name = Some(output.to_string_lossy()).filter(|name| name.contains('.')).unwrap_or("the fitted config".into());
    let fitted = trial.switched(Allocator::tuned(&*name, output));
    let results = (runs > 0).then(|| {
        trial.progress.say("measuring the best config against the other allocators");
        verdict::run(&mut trial, Allocator::tuned(&*name, &best.file), peers, *goal, runs, args.runs.is_none())?;
        verdict::results(&mut trial, &profile, notes)
    });
    let mut results = results.transpose()?;
    drop(trial);

    write_atomically(output, tune::document(&best.config, &profile, *goal).as_bytes())?;
    eprintln!("heapfit: wrote {}", text::path(output));
    if let Some(results) = &mut results {
        if !args.no_save {
            select::remember(&args.command, results);
        }
        // The runs had a temporary copy.
        results.allocators[CONFIG].entry.allocator.kind = Kind::Tuned(std::path::absolute(output)?);
        results.conclusion = Some(Conclusion::of(results, Some(*goal))?);
    }
    if let Some(report) = &args.report {
        let page = page(&Page { profile: Some(&profile), config: Some(&best.config), results: results.as_ref() });
        write_atomically(report, page.as_bytes())?;
    }
    let printed = match (&results, args.format) {
        (Some(results), format) => format.of(results),
        (None, format) => {
            let steps = trial::deployment(&fitted, &text::shell_words(&args.command), is_service)?;
            match format {
                Format::Text => comparison::steps("To run with the config, which has not been measured:", &steps),
                Format::Json => format!("{:#}\n", serde_json::json!({"version": 1, "allocators": [], "deploy": steps})),
            }
        }
    };
    deliver(printed.as_bytes(), None)?;
    Ok(ExitCode::SUCCESS)
}

/// The profile to tune from, which is recorded unless it is `given`.
fn study(trial: &mut Trial, given: Option<Profile>, notes: &mut Vec<String>) -> Result<Profile> {
    let is_set = !trial.switches().is_empty();
    for switch in &trial.subject.switches {
        let action = if is_set { "; setting it for every preloaded allocator" } else { "" };
        eprintln!("heapfit: {}{action}", switch.explanation());
    }
    let profile = match given {
        Some(profile) => {
            let doubt = trial.subject.doubt_of(&profile);
            notes.extend(doubt.inspect(|doubt| eprintln!("heapfit: warning: {doubt}")));
            profile
        }
        None => {
            let mut progress = Progress::new(false);
            progress.announcer(String::new())(Backend::Preload, &[]);
            trial.record(&mut progress)?;
            progress.finish(Backend::Preload)
        }
    };
    ensure!(
        profile.allocations >= LEAST_WORK.0 || profile.peak_bytes >= LEAST_WORK.1,
        "the command barely allocates ({} calls of malloc), so there is nothing to fit. Nothing is written; give it real \
         work.{}",
        profile.allocations,
        trial.hint_of_daemon().map_or(String::new(), |hint| format!(" {hint}"))
    );
    vet(&profile)?;
    Ok(profile)
}
