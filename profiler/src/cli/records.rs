//! `heapfit records`.

use crate::{
    capture::launch::Launch,
    host::{
        executable::Executable,
        text::{bytes, nanoseconds, printable},
    },
    report::deliver,
    select::{Exclusions, Record, Source, Store},
    trial::{Results, Standing},
};
use anyhow::{Result, ensure};
use std::{path::Path, process::ExitCode};

/// List and forget the results that `run --auto` picks from, and keep programs out of it
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  heapfit records\n  heapfit records forget ./app\n  heapfit records exclude sshd")]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show each program's results, and the exclusion list (the default)
    #[command(after_help = "Example:\n  heapfit records list")]
    List,
    /// Remove programs' results, so that they run on the system allocator until they are measured again
    #[command(after_help = "Example:\n  heapfit records forget ./app")]
    Forget {
        /// Paths, or names of commands
        #[arg(required_unless_present = "all", value_name = "PROGRAM")]
        programs: Vec<String>,
        /// Every program, damaged records included. The exclusion list stays
        #[arg(long, conflicts_with = "programs")]
        all: bool,
    },
    /// Keep programs on the system allocator under `run --auto`
    #[command(after_help = "Example:\n  heapfit records exclude sshd /opt/vendor/bin/agent")]
    Exclude {
        /// Paths, or file names that stand for a program in any folder
        #[arg(required = true, value_name = "PROGRAM", value_parser = clap::builder::NonEmptyStringValueParser::new())]
        programs: Vec<String>,
    },
    /// Take programs off the exclusion list
    #[command(after_help = "Example:\n  heapfit records include sshd")]
    Include {
        /// As `heapfit records` lists them
        #[arg(required = true, value_name = "PROGRAM")]
        programs: Vec<String>,
    },
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let store = Store::of_user()?;
    match args.action.unwrap_or(Action::List) {
        Action::List => list(&store)?,
        Action::Forget { all: true, .. } => store.all()?.iter().try_for_each(|(folder, _)| store.forget(folder))?,
        Action::Forget { programs, .. } => programs.iter().try_for_each(|program| forget(&store, program))?,
        Action::Exclude { programs } => Exclusions::update(&store, |list| {
            list.programs.extend(programs.iter().map(|program| anchored(program)));
            Ok(())
        })?,
        Action::Include { programs } => Exclusions::update(&store, |list| {
            programs.iter().try_for_each(|program| {
                let removed = list.programs.remove(&anchored(program));
                ensure!(removed, "{} is not on the exclusion list; see `heapfit records`", printable(program));
                Ok(())
            })
        })?,
    }
    Ok(ExitCode::SUCCESS)
}

/// A path made absolute, or a bare name as it is.
fn anchored(program: &str) -> String {
    let absolute = std::path::absolute(program).ok().filter(|_| program.contains('/'));
    absolute.map_or_else(|| program.to_owned(), |path| path.to_string_lossy().into_owned())
}

/// The program may be gone, so a record's own path and name count too.
fn forget(store: &Store, program: &str) -> Result<()> {
    let found = Launch { words: vec![program.into()], ..Launch::default() }.executable();
    let real = found.ok().map(|path| store.folder_of(&Executable::open(&path).path));
    let named = |record: &Record| {
        record.path == anchored(program) || Path::new(&record.path).file_name() == Some(program.as_ref())
    };
    let mut records = store.all()?;
    records.retain(|(folder, record)| real.as_ref() == Some(folder) || record.as_ref().is_ok_and(named));
    ensure!(!records.is_empty(), "there is no record of {}; see `heapfit records`", printable(program));
    records.iter().try_for_each(|(folder, _)| store.forget(folder))
}

fn list(store: &Store) -> Result<()> {
    let mut records = Vec::new();
    for (_, record) in store.all()? {
        match record {
            Ok(record) => records.push(record),
            Err(error) => eprintln!("heapfit: warning: {error:#}"),
        }
    }
    if records.is_empty() {
        eprintln!("heapfit: no records yet; `heapfit fit`, `heapfit compare` and `run --auto --learn` make them");
    }
    records.sort_by(|a, b| a.path.cmp(&b.path));
    let mut sections: Vec<String> = records.iter().map(describe).collect();
    let excluded = Exclusions::load(store)?.programs;
    if !excluded.is_empty() {
        sections.push(excluded.iter().fold("Excluded\n".into(), |text, entry| text + "  " + &printable(entry) + "\n"));
    }
    deliver(sections.join("\n").as_bytes(), None)
}

fn describe(record: &Record) -> String {
    let learning = record.wanting().next().is_some();
    let (source, time) = match record.source {
        Source::Trial => ("measured in a trial", "time"),
        Source::Launches { .. } if learning => ("still learning", "CPU time"),
        Source::Launches { .. } => ("learnt from launches", "CPU time"),
    };
    let program = Executable::open(Path::new(&record.path));
    let stale = if program.build() == record.build { "" } else { "; changed or gone since" };
    let when = humantime::format_rfc3339_seconds(record.updated());
    let build: String = record.build.chars().take(16).collect();
    let mut text = format!("{}\n  build {}, {source}, {when}{stale}\n", printable(&record.path), printable(&build));

    let results = record.results();
    let width = results.allocators.iter().map(|standing| standing.name().chars().count()).fold(9, usize::max);
    let mut row = |[name, runs, time, memory, remark]: [&str; 5]| {
        text += printable(&format!("  {name:width$}  {runs:>4}  {time:>8}  {memory:>8}  {remark}")).trim_end();
        text.push('\n');
    };
    row(["allocator", "runs", time, "peak RSS", ""]);
    for standing in &results.allocators {
        let [time, memory] = standing.figures.map_or(["-".into(), "-".into()], |figures| {
            [nanoseconds((figures.seconds.value * 1e9) as u64), bytes(figures.peak_rss.value as u64)]
        });
        let titles = if learning { String::new() } else { titles(&results, standing) };
        let remark = standing.entry.disqualified.as_deref().unwrap_or(&titles);
        row([standing.name(), &standing.entry.samples.len().to_string(), &time, &memory, remark]);
    }
    text
}

fn titles(results: &Results, standing: &Standing) -> String {
    let all = [(&results.fastest, "fastest"), (&results.leanest, "leanest"), (&results.balanced, "balanced")];
    all.iter().filter(|(name, _)| *name == standing.name()).map(|(_, title)| *title).collect::<Vec<_>>().join(", ")
}
