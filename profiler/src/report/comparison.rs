//! A trial's results as text and as JSON.

use super::terminal::{Column, Screen, Sheet, Style};
use crate::{
    host::text::{bytes, nanoseconds},
    trial::{Estimate, Figures, Kind, Output, Results, Standing},
};
use serde_json::{Value, json};

/// The table, the verdict and the notes.
pub fn text(results: &Results, screen: Screen) -> String {
    let mut sheet = Sheet::new(screen);
    sheet.gap();
    for line in results.verdict() {
        sheet.paragraph(Style::Plain, &line);
    }
    for note in &results.notes {
        sheet.paragraph(Style::Warning, note);
    }
    table(results, screen) + &sheet.finish()
}

/// The figures alone, the fastest allocator first.
pub fn table(results: &Results, screen: Screen) -> String {
    let mut columns = vec![
        Column::words("Allocator", 0),
        Column::number("Time", 0),
        Column::number("vs glibc", 2),
        Column::number("CPU", 1),
        Column::number("Peak RSS", 0),
        Column::number("vs glibc", 2),
        Column::number("Mean RSS", 1),
    ];
    if results.allocators.iter().any(|standing| standing.figures.is_some_and(|found| found.fragmentation.is_some())) {
        columns.push(Column::number("Fragmentation", 1));
    }
    let mut standings: Vec<&Standing> = results.allocators.iter().collect();
    let seconds = |standing: &Standing| standing.figures.map_or(f64::INFINITY, |figures| figures.seconds.value);
    standings.sort_by(|a, b| seconds(a).total_cmp(&seconds(b)));

    let mut sheet = Sheet::new(screen);
    sheet.table(&columns, standings.into_iter().map(row));
    let runs = results.allocators[0].entry.samples.len();
    let legend = format!("Runs: {runs}. ± is the 95% confidence interval, and ~ is within noise of glibc.");
    sheet.paragraph(Style::Faint, &legend);
    sheet.finish()
}

fn row(standing: &Standing) -> Vec<String> {
    let flag = if standing.output == Output::Changed { " (output changed)" } else { "" };
    let name = format!("{}{flag}", standing.name());
    let Some(figures) = standing.figures else {
        return vec![name, if standing.entry.disqualified.is_some() { "disqualified" } else { "not run" }.into()];
    };
    let ratio = |ratio: Estimate| match standing.entry.allocator.kind {
        Kind::System => String::new(),
        _ => format!("{}{:.2}", if ratio.within_noise() { "~" } else { "" }, ratio.value),
    };
    let margin = |estimate: Estimate, unit: f64| {
        estimate.interval.map_or(String::new(), |(low, high)| format!(" ±{:.0}%", (high - low) / 2.0 / unit * 100.0))
    };
    let time = |time: Estimate| match time.value {
        1.0.. => format!("{:.2} s{}", time.value, margin(time, time.value)),
        _ => nanoseconds((time.value * 1e9) as u64) + &margin(time, time.value),
    };
    vec![
        name,
        time(figures.seconds),
        ratio(figures.time_ratio),
        time(figures.cpu_seconds),
        bytes(figures.peak_rss.value as u64) + &margin(figures.peak_rss, figures.peak_rss.value),
        ratio(figures.rss_ratio),
        bytes(figures.mean_rss.value as u64),
        figures.fragmentation.map_or(String::new(), |part| format!("{:.0}%{}", part.value * 100.0, margin(part, 1.0))),
    ]
}

pub fn json(results: &Results) -> Value {
    json!({
        "version": 1,
        "command": results.command,
        "allocators": results.allocators.iter().map(allocator).collect::<Vec<_>>(),
        "fastest": results.fastest,
        "leanest": results.leanest,
        "balanced": results.balanced,
        "verdict": results.verdict(),
        "notes": results.notes,
    })
}

fn allocator(standing: &Standing) -> Value {
    let figures = standing.figures;
    let value = |pick: fn(Figures) -> Estimate| figures.map(|figures| pick(figures).value);
    let interval = |pick: fn(Figures) -> Estimate| figures.and_then(|figures| pick(figures).interval);
    let ratio = |of: Estimate| json!({"value": of.value, "interval": of.interval, "within_noise": of.within_noise()});
    let whole = |bytes: f64| bytes.round() as u64;
    let fragmentation = figures.and_then(|figures| figures.fragmentation);
    let (kind, path) = match &standing.entry.allocator.kind {
        Kind::System => ("system", None),
        Kind::Library(path) => ("library", Some(path.to_string_lossy())),
        Kind::Runtime => ("runtime", None),
        Kind::Tuned(path) => ("tuned", Some(path.to_string_lossy())),
    };
    json!({
        "name": standing.name(),
        "kind": kind,
        "path": path,
        "seconds": value(|figures| figures.seconds),
        "seconds_interval": interval(|figures| figures.seconds),
        "cpu_seconds": value(|figures| figures.cpu_seconds),
        "cpu_seconds_interval": interval(|figures| figures.cpu_seconds),
        "peak_rss": value(|figures| figures.peak_rss).map(whole),
        "peak_rss_interval": interval(|figures| figures.peak_rss).map(|(low, high)| [low, high].map(whole)),
        "mean_rss": value(|figures| figures.mean_rss).map(whole),
        "mean_rss_interval": interval(|figures| figures.mean_rss).map(|(low, high)| [low, high].map(whole)),
        "mean_rss_ratio": figures.map(|figures| ratio(figures.mean_rss_ratio)),
        "fragmentation": fragmentation.map(|part| part.value),
        "fragmentation_interval": fragmentation.and_then(|part| part.interval),
        "time_ratio": figures.map(|figures| ratio(figures.time_ratio)),
        "rss_ratio": figures.map(|figures| ratio(figures.rss_ratio)),
        "disqualified": standing.entry.disqualified,
        "output": standing.output,
        "samples": standing.entry.samples,
    })
}
