//! The results as Markdown.

use super::{
    findings::{Findings, Section},
    knuth, levers,
    rounds::{Row, pair},
    services, stalls, targets,
};
use crate::bench::entrants::GLIBC;
use crate::bench::table::Table;
use anyhow::Result;
use heapfit::{host::text::bytes, tune::Goal};
use std::{fmt::Write, fs};

pub fn page(found: &Findings, goal: Goal) -> Result<String> {
    let Findings { rows: sections, equilibrium, .. } = found;
    let mut page = format!("Measured on {}.", machine()?);
    if let Some(rounds) = sections.values().flatten().map(|row| row.rounds).min() {
        write!(page, " Medians of {rounds} or more interleaved runs.")?;
    }
    let tuner = if found.has_trials { "`heapfit fit`" } else { "`heapfit tune`, with no trial runs" };
    writeln!(page, " The goals' configs are from {tuner}.")?;

    let mut section = |title: &str, legend: &str, table: &Table| {
        if !table.is_empty() {
            page += &format!("\n### {title}\n\n{legend}\n\n{table}");
        }
    };
    let mut targets = targets::table(sections, equilibrium, goal);
    services::tables::add_targets(&mut targets, &found.services);
    section(
        "Targets",
        "Those for a goal, and the untuned one, are over the real programs. Synthetic tests are all those under Threads, Classic and Stress but redis.",
        &targets,
    );
    let legend = "Anonymous RSS in MiB, 25 s after the last burst.";
    section("Services after their bursts", legend, &services::tables::settled(&found.services));
    let legend = "Seconds until the last burst has ended / peak RSS in MiB.";
    section("Services in their bursts", legend, &services::tables::bursts(&found.services));
    let legend = "Time / peak RSS, over glibc's.";
    for (kind, rows) in sections {
        match kind {
            Section::Real => section("Real programs", legend, &standings(rows)),
            Section::Extra => section("Threads, buffers and redis", legend, &standings(rows)),
            Section::Classic => section("Classic tests", legend, &standings(rows)),
            Section::Stress => section("Stress tests", legend, &standings(rows)),
            Section::Budget => section("Budgeted and sampled profiles", legend, &standings(rows)),
            Section::Levers => section("Levers", "Without the lever, over with it.", &levers::table(rows)),
            Section::Counts | Section::Knuth | Section::Services | Section::Stalls => {}
        }
    }
    if let Some(counts) = &found.counts {
        section("The cost of a call", "Instructions / loads, with the rare cases averaged in.", &counts.calls);
        let legend = "Process-wide locks / atomic operations of the untuned runtime, in a million calls.";
        section("Contention", legend, &counts.contention);
    }
    section("Knuth's equilibrium", "The pages that have held a block.", &knuth::table(equilibrium));
    section("Slow calls", "While another thread fills and frees 1 GiB.", &stalls::table(&found.stalls));
    Ok(page)
}

fn standings(rows: &[Row]) -> Table {
    let others = |row: &Row| row.costs.clone().into_iter().filter(|(entrant, _)| entrant.name != GLIBC);
    let names: Vec<String> = others(&rows[0]).map(|(entrant, _)| entrant.name).collect();
    let mut table = Table::new(["", "Runs", GLIBC].into_iter().chain(names.iter().map(String::as_str)));
    let mut push = |row: &Row, runs: String, glibc: String| {
        table.push([row.workload.clone(), runs, glibc].into_iter().chain(others(row).map(|(_, cost)| pair(cost))));
    };
    for row in rows {
        let glibc = row.cost(GLIBC).map(|cost| format!("{:.2} s / {}", cost.time, bytes(cost.memory as u64)));
        push(&row.relative(), row.rounds.to_string(), glibc.unwrap_or_default());
    }
    push(&Row::mean(rows), String::new(), String::new());
    table
}

fn machine() -> Result<String> {
    let processors = fs::read_to_string("/proc/cpuinfo")?;
    let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let release = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let huge_pages = fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").unwrap_or_default();
    let libc = crate::project::output(std::process::Command::new("getconf").arg("GNU_LIBC_VERSION"))?;
    Ok(format!(
        "{} cores of an {}, Linux {}, {}, transparent huge pages on `{}`",
        std::thread::available_parallelism()?,
        model.map_or("unnamed processor", |(_, name)| name),
        release.trim().split('.').take(2).collect::<Vec<_>>().join("."),
        libc.trim(),
        huge_pages.split(['[', ']']).nth(1).unwrap_or("never"),
    ))
}
