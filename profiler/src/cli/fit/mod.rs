//! `heapfit fit`.

mod diagnosis;
mod search;
mod verdict;

use super::{
    compare::warn_of_obstacle,
    record,
    report::{ensure_output, load},
    tune::{Wishes, vet},
};
use crate::{
    capture::{Backend, launch::Launch},
    host::{files::write_atomically, text},
    profile::Profile,
    report::{
        Screen, comparison, deliver,
        html::{Page, page},
    },
    select,
    trial::{self, Allocator, Input, Job, Trial},
    tune,
};
use anyhow::{Context, Result, bail, ensure};
use search::Search;
use std::{ffi::OsString, path::PathBuf, process::ExitCode, time::Duration};

const EXAMPLES: &str = "Examples:
  heapfit fit -o app.yaml -- ./app input.txt
  heapfit fit --goal memory --report app.html -- ./app input.txt
  heapfit fit --profile production.heapfit -- ./load-test.sh";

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
    /// Runs of the best config and of each other allocator, for the verdict. With 0 there is none [default: 5, and
    /// up to 30 for a quick command]
    #[arg(long, value_name = "N")]
    runs: Option<u16>,
    /// Leave the installed allocators out of the verdict
    #[arg(long)]
    no_peers: bool,
    /// The limit for one run, such as 90s [default: ten times the first run, and 10s more]
    #[arg(long, value_name = "TIME", value_parser = super::compare::parse_timeout)]
    timeout: Option<Duration>,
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
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let Wishes { output, goal, .. } = &args.wishes;
    ensure_output(output, args.profile.iter())?;
    if let Some(report) = &args.report {
        ensure!(report != output, "the config and the report need two different files");
        ensure_output(report, args.profile.iter())?;
    }
    let launch = Launch { words: args.command.clone(), discard_output: true, ..Launch::default() };
    let caveat = warn_of_obstacle(&args.command)?;
    eprintln!(
        "heapfit: the command will run several dozen times, or a few hundred if it is quick, so it must be safe to repeat"
    );

    let mut input = Input::from_stdin()?;
    let profile = if args.profile.is_empty() { record(launch, &mut input)? } else { load(&args.profile, &[])? };
    vet(&profile)?;

    let job = Job { input, timeout: args.timeout, ..Job::new(&args.command)? };
    let mut trial = Trial::start(job, [])?;
    let usual = usual_rounds(trial.first_run_seconds());
    let [trials, runs] = [args.trials, args.runs].map(|given| given.map_or(usual, usize::from));
    let mut search = Search::new(&profile, *goal, args.wishes.choices(&profile))?;
    let best = search.run(&mut trial, trials)?;

    let name = Some(output.to_string_lossy()).filter(|name| name.contains('.')).unwrap_or("the fitted config".into());
    let results = (runs > 0).then(|| {
        let peers = if args.no_peers { Vec::new() } else { trial::installed_peers() };
        eprintln!("heapfit: measuring the best config against the other allocators");
        trial.restart(peers.into_iter().chain([Allocator::runtime(), Allocator::tuned(name.clone(), &best.file)]))?;
        trial.run(runs)?;
        let mut results = trial.results(profile.exact_peak_bytes());
        results.notes.extend(caveat.into_iter().chain(tune::outlook(&profile)));
        anyhow::Ok(results)
    });
    let results = results.transpose()?;
    if let Some(reason) = results.as_ref().and_then(|results| results.get(&name)?.entry.disqualified.as_ref()) {
        bail!("under the best config the command {reason}. No config is written. {}", diagnosis::diagnose(&mut trial)?);
    }

    write_atomically(output, tune::document(&best.config, &profile, *goal).as_bytes())?;
    eprintln!("heapfit: wrote {}", text::path(output));
    if let Some(report) = &args.report {
        let page = page(&Page { profile: Some(&profile), config: Some(&best.config), results: results.as_ref() });
        write_atomically(report, page.as_bytes())?;
    }
    let mut printed = String::new();
    if let Some(results) = &results {
        if !args.no_save {
            select::remember(&args.command, results);
        }
        let verdict = verdict::of(results, &name, *goal).context("the best config has no figures")?;
        printed = format!("{}\n{}\n\n", comparison::table(results, Screen::stdout()), verdict.join("\n"));
    }
    printed += &verdict::deployment(output, &args.command)?;
    deliver(printed.as_bytes(), None)?;
    Ok(ExitCode::SUCCESS)
}

/// Short runs scatter most and cost least, so there are as many as fill a few seconds.
fn usual_rounds(seconds: f64) -> usize {
    const SECONDS_EACH: f64 = 6.0;
    ((SECONDS_EACH / seconds) as usize).clamp(5, 30)
}

fn record(launch: Launch, input: &mut Input) -> Result<Profile> {
    let recorded =
        input.feed(|stdin| record::capture(Launch { stdin: Some(stdin.into()), ..launch }, &Backend::FASTEST_FIRST))?;
    ensure!(!recorded.interrupted, "interrupted; no config is written");
    ensure!(
        recorded.status.code().is_some(),
        "the command ended with {}; give one that runs to its end",
        recorded.status
    );
    Ok(recorded.profile)
}
