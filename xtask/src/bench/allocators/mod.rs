//! `cargo xtask bench`: heapfit against the general allocators. docs/benchmarks.md has the method.

mod batches;
mod chart;
mod counts;
mod findings;
mod knuth;
mod levers;
mod race;
mod rounds;
mod services;
mod stalls;
mod tables;
mod targets;

use super::{
    entrants::{self, Entrant, Stable},
    fitting::{Fitter, Recording},
    workloads::{self, Stage, Suite, Workload},
};
use crate::project;
use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use findings::{Findings, Section};
use heapfit::{host::files::write_atomically, tune::Goal};
use race::Track;
use std::{fs, path::Path};

/// Races heapfit against its peers, and says which targets are met.
///
/// Profiles, configs and samples stay in target/bench, so a run goes on where the last one stopped.
#[derive(clap::Args)]
#[command(after_help = "Example: cargo xtask bench --sections real --workloads lua,jq --goals balanced --runs 3")]
pub struct Race {
    /// The parts to run [default: all]
    #[arg(long, value_delimiter = ',')]
    sections: Vec<Section>,
    /// The workloads to run [default: all]
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<String>,
    /// The goals to fit the real programs for. The other sections use the first
    #[arg(long, value_delimiter = ',', default_value = "balanced,speed,memory")]
    goals: Vec<Goal>,
    /// Timed runs of each workload on each allocator. Saved runs count
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Give short workloads more runs, until each allocator has had about this long. Levers get only --runs
    #[arg(long, default_value_t = 10.0)]
    seconds: f64,
    /// Time the real programs one whole run after another, as `heapfit compare` does, instead of in turns
    #[arg(long)]
    apart: bool,
    /// Take the configs that `heapfit tune` predicts, without the trial runs of `heapfit fit`
    #[arg(long)]
    no_trials: bool,
    /// Discard these saved stages of the chosen workloads first
    #[arg(long, value_delimiter = ',')]
    redo: Vec<Stage>,
    /// Put the tables into docs/benchmarks.md and the chart into docs/images
    #[arg(long)]
    publish: bool,
    /// Copy the real programs' configs for the first goal to configs/examples
    #[arg(long)]
    examples: bool,
}

struct Bench {
    goals: Vec<Goal>,
    stable: Stable,
    fitter: Fitter,
}

impl Bench {
    /// Who runs the workload in this section.
    fn field(&self, section: Section, workload: &Workload) -> Result<Vec<Entrant>> {
        let tuned =
            |name: &str, recording, goal| self.stable.tuned(name, &self.fitter.config(workload, recording, goal)?);
        let goals = if section == Section::Real { &self.goals[..] } else { &self.goals[..1] };
        match section {
            Section::Levers => levers::field(&self.stable, &self.fitter.config(workload, Recording::Exact, goals[0])?),
            Section::Budget => Ok(vec![
                self.stable.untuned(),
                tuned("exact profile", Recording::Exact, goals[0])?,
                tuned("budgeted profile", Recording::Budgeted, goals[0])?,
                tuned("sampled profile", Recording::Sampled, goals[0])?,
                entrants::glibc(),
            ]),
            _ => {
                let set = if section == Section::Real { self.stable.peers_on_huge_pages() } else { Vec::new() };
                let general = self.stable.peers().iter().cloned().chain(set).chain([self.stable.untuned()]).map(Ok);
                general.chain(goals.iter().map(|&goal| tuned(&goal.to_string(), Recording::Exact, goal))).collect()
            }
        }
    }
}

pub fn execute(args: Race) -> Result<()> {
    let sections = if args.sections.is_empty() { Section::value_variants() } else { &args.sections };
    let (heapfit, folder) = (project::heapfit()?, project::scratch("bench")?);
    let workloads = workloads::prepare(&args.workloads)?;
    let stable = Stable::new(&heapfit)?;
    let pacer = (!args.apart).then(|| stable.untuned());
    let track = Track { heapfit: heapfit.clone(), runs: args.runs.into(), seconds: args.seconds, pacer };
    let bench = Bench { goals: args.goals, stable, fitter: Fitter { heapfit, has_trials: !args.no_trials } };

    let mut found = Findings { has_trials: bench.fitter.has_trials, ..Findings::default() };
    for workload in &workloads {
        let chosen: Vec<Section> = sections.iter().copied().filter(|section| section.covers(workload)).collect();
        if chosen.is_empty() {
            continue;
        }
        args.redo.iter().try_for_each(|&stage| workload.discard(stage))?;
        if workload.suite == Suite::Service {
            found.services.push(services::measure(workload, &bench.stable, &bench.fitter, track.runs)?);
            continue;
        }
        if workload.suite == Suite::Counts {
            found.counts = Some(counts::measure(&track.heapfit)?);
            continue;
        }
        if workload.suite == Suite::Stalls {
            found.stalls = stalls::measure(workload, &bench.stable, track.runs)?;
            continue;
        }
        let fields = chosen.iter().map(|&section| bench.field(section, workload)).collect::<Result<Vec<_>>>()?;
        if workload.suite == Suite::Knuth {
            found.equilibrium = knuth::measure(workload, &fields[0])?;
            continue;
        }
        for (section, row) in chosen.into_iter().zip(track.race(workload, &fields)?) {
            found.rows.entry(section).or_default().push(row);
        }
        if args.examples && workload.suite == Suite::Real {
            let config = fs::read(bench.fitter.config(workload, Recording::Exact, bench.goals[0])?)?;
            let examples = project::root().join("configs/examples");
            fs::create_dir_all(&examples)?;
            write_atomically(&examples.join(format!("{}.yaml", workload.name)), &config)?;
        }
    }
    ensure!(
        workloads.iter().any(|workload| sections.iter().any(|section| section.covers(workload))),
        "those sections have none of those workloads"
    );

    let results = tables::page(&found, bench.goals[0])?;
    println!("{results}");
    write_atomically(&folder.join("results.md"), results.as_bytes())?;
    let charts = [
        ("benchmark.svg", found.rows.get(&Section::Real).map(|rows| chart::draw(rows))),
        ("services.svg", (!found.services.is_empty()).then(|| services::chart::draw(&found.services))),
    ];
    for folder in args.publish.then(|| project::root().join("docs/images")).into_iter().chain([folder]) {
        for (name, chart) in charts.iter().filter_map(|(name, chart)| Some((name, chart.as_ref()?))) {
            write_atomically(&folder.join(name), chart.as_bytes())?;
        }
    }
    if args.publish {
        publish(&project::root().join("docs/benchmarks.md"), &results)?;
    }
    Ok(())
}

/// Replaces what stands between the page's two marks.
fn publish(page: &Path, results: &str) -> Result<()> {
    let (start, end) = ("<!-- results: written by cargo xtask bench -->", "<!-- end of results -->");
    let text = fs::read_to_string(page)?;
    let parts = text.split_once(start).zip(text.split_once(end));
    let ((before, _), (_, after)) = parts.with_context(|| format!("{} needs {start} and {end}", page.display()))?;
    write_atomically(page, format!("{before}{start}\n\n{results}\n{end}{after}").as_bytes())
}
