//! `heapfit report`.

use super::values::parse_bytes;
use crate::{
    host::{config_file, files::ensure_writable},
    profile::{self, Profile},
    report::{
        self, Filter, Frames, Screen, Weight, deliver,
        diff::Diff,
        html::{Page, page_with},
        stream,
    },
    symbols::Search,
    tune::{Goal, tune},
};
use anyhow::{Context, Result, bail, ensure};
use heapfit_config::Config;
use std::{
    io::IsTerminal,
    num::NonZeroUsize,
    ops::RangeInclusive,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::ExitCode,
};

const EXAMPLES: &str = "Examples:
  heapfit report app.heapfit
  heapfit report host-*.heapfit -o app.html
  heapfit report app.heapfit --function parse --size 64..4KiB --top 20
  heapfit report --diff old.heapfit new.heapfit --config app.yaml";

/// Show which code allocates, and where the memory went
///
/// Several profiles are merged. Code that was recorded without names is named now, from --debug-dir, this machine's
/// debug files or the servers in DEBUGINFOD_URLS.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Files that `heapfit record` wrote
    #[arg(required = true, value_name = "PROFILE")]
    profiles: Vec<PathBuf>,
    /// [default: by the ending of the output file, or text]
    #[arg(short, long, value_enum)]
    format: Option<Format>,
    /// The file to write, in place of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Show what moved between two profiles, OLD and NEW, and whether the config has gone stale
    #[arg(long)]
    diff: bool,
    /// The config to explain [default: the one that `heapfit tune` would write]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// What the recommended config aims for
    #[arg(long, value_enum, default_value_t = Goal::Balanced, conflicts_with = "config")]
    goal: Goal,
    /// A folder of debug files or unstripped binaries; may be repeated
    #[arg(long, value_name = "DIR")]
    debug_dir: Vec<PathBuf>,
    /// Only the N heaviest sizes, sites and contexts [default: a screenful in text, otherwise all]
    #[arg(long, value_name = "N", help_heading = "Selection")]
    top: Option<NonZeroUsize>,
    /// What makes a row heavy, and the number on a folded stack
    #[arg(long, value_enum, default_value_t = Weight::Count, help_heading = "Selection")]
    by: Weight,
    /// Only requests of one size or of a range, with both ends included: 72, 64..128, 1KiB.. or ..256
    #[arg(long, value_name = "RANGE", value_parser = parse_sizes, help_heading = "Selection")]
    size: Option<RangeInclusive<u64>>,
    /// Only allocations made under a function whose name contains this
    #[arg(long, value_name = "TEXT", help_heading = "Selection")]
    function: Option<String>,
    /// Only allocations by the thread with this id, or by those whose names contain this
    #[arg(long, value_name = "ID|TEXT", help_heading = "Selection")]
    thread: Option<String>,
    /// Show the frames of standard libraries and of malloc's wrappers too
    #[arg(long, help_heading = "Selection")]
    all_frames: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Html,
    Pprof,
    Folded,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let format = args.format.or(args.output.as_deref().and_then(format_of)).unwrap_or(Format::Text);
    check(&args, format)?;
    let screen = if args.output.is_some() { Screen::PLAIN } else { Screen::stdout() };
    if args.diff { diff(&args, format, screen) } else { single(&args, format, screen) }?;
    Ok(ExitCode::SUCCESS)
}

fn check(args: &Args, format: Format) -> Result<()> {
    match &args.output {
        Some(output) => ensure_output(output, args.profiles.iter().chain(&args.config))?,
        None if format == Format::Pprof && std::io::stdout().is_terminal() => {
            bail!("pprof is a binary format; name a file with -o, such as -o heap.pb.gz")
        }
        None => {}
    }
    for folder in &args.debug_dir {
        ensure!(folder.is_dir(), "{} is not a folder; give --debug-dir the folder of the files", folder.display());
    }
    Ok(())
}

/// Fails unless `output` can be written without losing one of the inputs.
pub(super) fn ensure_output<'a>(output: &Path, mut inputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    let is_input = identity(output).is_some_and(|file| inputs.any(|input| identity(input) == Some(file)));
    ensure!(!is_input, "{} is also an input, and would be lost; write to another file", output.display());
    ensure_writable(output)
}

fn single(args: &Args, format: Format, screen: Screen) -> Result<()> {
    let mut profile = load(&args.profiles, &args.debug_dir)?;
    let config =
        if matches!(format, Format::Pprof | Format::Folded) { Config::default() } else { config(args, &profile)? };
    filter(args, &mut profile)?;
    let (weight, top) = (args.by, args.top.map(NonZeroUsize::get));
    let (profile, config) = (&profile, &config);
    stream(args.output.as_deref(), |out| match format {
        Format::Text => {
            out.write_all(report::text::report_with(frames(args), profile, config, weight, top, screen).as_bytes())
        }
        Format::Json => report::json::write_with(frames(args), out, profile, config, weight, top),
        Format::Html => out.write_all(
            page_with(frames(args), &Page { profile: Some(profile), config: Some(config), results: None }).as_bytes(),
        ),
        Format::Pprof => out.write_all(&report::pprof::report(profile, weight, top)),
        Format::Folded => report::folded::write(out, profile, weight, top),
    })
}

fn diff(args: &Args, format: Format, screen: Screen) -> Result<()> {
    ensure!(args.profiles.len() == 2, "--diff takes two profiles: the old one, then the new one");
    ensure!(matches!(format, Format::Text | Format::Json), "--diff writes text or JSON; choose one with --format");
    let mut old = load(&args.profiles[..1], &args.debug_dir)?;
    let mut new = load(&args.profiles[1..], &args.debug_dir)?;
    let config = config(args, &old)?;
    filter(args, &mut old)?;
    filter(args, &mut new)?;
    let top = args.top.map(NonZeroUsize::get);
    let diff = Diff::with(frames(args), [&old, &new], &config, args.by, top);
    let report = if format == Format::Json { diff.json() } else { diff.text(top, screen) };
    deliver(report.as_bytes(), args.output.as_deref())
}

/// The profiles, merged, with the names that can be found now.
pub(super) fn load(paths: &[PathBuf], debug_dirs: &[PathBuf]) -> Result<Profile> {
    let mut profile = profile::load_merged(paths)?;
    for note in profile::symbolise(&mut profile, &Search::from_environment(debug_dirs.to_vec())) {
        eprintln!("heapfit: {note}");
    }
    Ok(profile)
}

fn config(args: &Args, profile: &Profile) -> Result<Config> {
    args.config.as_deref().map_or_else(|| Ok(tune(profile, args.goal)), config_file::load)
}

fn filter(args: &Args, profile: &mut Profile) -> Result<()> {
    Filter { sizes: args.size.clone(), function: args.function.clone() }.apply_in(profile, args.thread.as_deref())
}

fn frames(args: &Args) -> Frames {
    if args.all_frames { Frames::All } else { Frames::Own }
}

fn format_of(file: &Path) -> Option<Format> {
    match file.extension()?.to_str()? {
        "json" => Some(Format::Json),
        "html" | "htm" => Some(Format::Html),
        "pprof" | "gz" => Some(Format::Pprof),
        "folded" => Some(Format::Folded),
        _ => None,
    }
}

fn parse_sizes(text: &str) -> Result<RangeInclusive<u64>> {
    let size = |text: &str, open: u64| if text.trim().is_empty() { Some(open) } else { parse_bytes(text) };
    let (least, most) = text.split_once("..").or(text.split_once('-')).unwrap_or((text, text));
    let ends = size(least, 0).zip(size(most, u64::MAX));
    let (least, most) = ends.context("write a size such as 72 or 4KiB, or a range such as 64..128")?;
    ensure!(least <= most, "put the smaller size first");
    Ok(least..=most)
}
