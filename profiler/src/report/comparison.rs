//! A trial's results as text and as JSON.

use super::terminal::{Column, Screen, Sheet, Style};
use crate::{
    host::text::{bytes, nanoseconds},
    trial::{Estimate, Figures, Kind, Output, Results, Standing},
};
use serde_json::{Value, json};

/// The table, the verdict, the notes, and how to act on the verdict.
pub fn text(results: &Results, screen: Screen) -> String {
    let mut sheet = Sheet::new(screen);
    sheet.gap();
    for line in results.verdict() {
        sheet.paragraph(Style::Plain, &line);
    }
    for note in &results.notes {
        sheet.paragraph(Style::Warning, note);
    }
    let deployment = results.conclusion.as_ref().map(|it| &it.deployment).filter(|steps| !steps.is_empty());
    table(results, screen) + &sheet.finish() + &deployment.map_or(String::new(), |it| steps("\nTo deploy it:", it))
}

/// Shell commands under a heading. They are never wrapped, so that they can be copied.
pub(crate) fn steps(heading: &str, commands: &[String]) -> String {
    commands.iter().fold(format!("{heading}\n"), |text, command| format!("{text}  {command}\n"))
}

/// The figures alone, the fastest allocator first. A server has a table for its memory, the leanest first, and one for
/// its work.
pub fn table(results: &Results, screen: Screen) -> String {
    let baseline = results.allocators[0].name();
    let versus = |spare| Column::number(if baseline == "glibc" { "vs glibc" } else { "vs now" }, spare);
    let has_fragmentation = results.allocators.iter().any(|it| it.figures.is_some_and(|it| it.fragmentation.is_some()));
    let fragmentation = has_fragmentation.then_some(Column::number("Fragmentation", 1));
    let mut sheet = Sheet::new(screen);
    let mut add =
        |columns: Vec<Column>, order: fn(Figures) -> f64, cells: &dyn Fn(&Standing, Figures) -> Vec<String>| {
            let mut standings: Vec<&Standing> = results.allocators.iter().collect();
            let key = |standing: &Standing| standing.figures.map_or(f64::INFINITY, order);
            standings.sort_by(|a, b| key(a).total_cmp(&key(b)));
            let columns: Vec<Column> = std::iter::once(Column::words("Allocator", 0)).chain(columns).collect();
            sheet.table(&columns, standings.into_iter().map(|standing| row(standing, cells)));
            sheet.gap();
        };
    if results.is_of_a_server() {
        let columns = [Column::number("Settled RSS", 0), versus(2), Column::number("Mean RSS", 0), versus(3)];
        let columns = columns.into_iter().chain([Column::number("Peak RSS", 1), versus(3)]).chain(fragmentation);
        add(columns.collect(), |it| it.settled_rss.map_or(0.0, |size| size.value), &|standing, it| {
            let pairs = [it.settled_rss.zip(it.settled_rss_ratio), Some((it.mean_rss, it.mean_rss_ratio))];
            let pairs = pairs.into_iter().flatten().chain([(it.peak_rss, it.rss_ratio)]);
            pairs
                .flat_map(|(figure, of)| [size(figure), ratio(standing, of)])
                .chain([share(it.fragmentation)])
                .collect()
        });
        let gauges = results.allocators[0].entry.details.readings.iter().map(|(name, _)| name);
        let columns = [Column::number("Server CPU", 0), versus(2), Column::number("Load time", 1), versus(3)];
        let columns = columns.into_iter().chain(gauges.clone().map(|name| Column::named(name, 0)));
        add(columns.collect(), |it| it.cpu_seconds.value, &|standing, it| {
            let times =
                [time(it.cpu_seconds), ratio(standing, it.cpu_ratio), time(it.seconds), ratio(standing, it.time_ratio)];
            let reading =
                |name: &String| standing.entry.readings().find(|(own, _)| own == name).map(|(_, it)| number(it));
            times.into_iter().chain(gauges.clone().map(|name| reading(name).unwrap_or_default())).collect()
        });
    } else {
        let columns = [Column::number("Time", 0), versus(2), Column::number("CPU", 1), Column::number("Peak RSS", 0)];
        let columns = columns.into_iter().chain([versus(2), Column::number("Mean RSS", 1)]).chain(fragmentation);
        add(columns.collect(), |it| it.seconds.value, &|standing, it| {
            let times = [time(it.seconds), ratio(standing, it.time_ratio), time(it.cpu_seconds)];
            let sizes = [size(it.peak_rss), ratio(standing, it.rss_ratio), bytes(it.mean_rss.value as u64)];
            times.into_iter().chain(sizes).chain([share(it.fragmentation)]).collect()
        });
    }
    let runs = results.allocators[0].entry.samples.len();
    let has_dropped = results.allocators.iter().any(|standing| standing.entry.details.dropped);
    let dropped = if has_dropped { " * fell behind another peer, and had fewer runs." } else { "" };
    let legend =
        format!("Runs: {runs}. ± is the 95% confidence interval, and ~ is within noise of {baseline}.{dropped}");
    sheet.paragraph(Style::Faint, &legend);
    sheet.finish()
}

fn row(standing: &Standing, cells: &dyn Fn(&Standing, Figures) -> Vec<String>) -> Vec<String> {
    let untuned = if standing.entry.allocator.kind == Kind::Runtime { " (untuned)" } else { "" };
    let flag = if standing.output == Output::Changed { " (output changed)" } else { "" };
    let name = format!("{}{untuned}{flag}{}", standing.name(), if standing.entry.details.dropped { " *" } else { "" });
    match standing.figures {
        Some(figures) => [vec![name], cells(standing, figures)].concat(),
        None => vec![name, if standing.entry.disqualified.is_some() { "disqualified" } else { "not run" }.into()],
    }
}

fn ratio(standing: &Standing, ratio: Estimate) -> String {
    if standing.entry.allocator.is_baseline() {
        return String::new();
    }
    format!("{}{:.2}", if ratio.within_noise() { "~" } else { "" }, ratio.value)
}

fn margin(estimate: Estimate, unit: f64) -> String {
    let interval = estimate.interval.filter(|_| unit != 0.0);
    interval.map_or(String::new(), |(low, high)| match (high - low) / 2.0 / unit.abs() * 100.0 {
        percent @ ..99.5 => format!(" ±{percent:.0}%"),
        _ => " ±99+%".into(),
    })
}

fn time(time: Estimate) -> String {
    match time.value {
        1.0.. => format!("{:.2} s{}", time.value, margin(time, time.value)),
        _ => nanoseconds((time.value * 1e9) as u64) + &margin(time, time.value),
    }
}

fn size(size: Estimate) -> String {
    bytes(size.value as u64) + &margin(size, size.value)
}

fn share(part: Option<Estimate>) -> String {
    part.map_or(String::new(), |part| format!("{:.0}%{}", part.value * 100.0, margin(part, 1.0)))
}

/// With at least three digits.
fn number(number: Estimate) -> String {
    let decimals = if number.value == 0.0 { 0.0 } else { (2.0 - number.value.abs().log10().floor()).clamp(0.0, 9.0) };
    format!("{:.*}{}", decimals as usize, number.value, margin(number, number.value))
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
        "winner": results.conclusion.as_ref().and_then(|conclusion| conclusion.winner.as_ref()),
        "deploy": results.conclusion.as_ref().map_or(&[][..], |conclusion| &conclusion.deployment),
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
    let settled = figures.and_then(|figures| figures.settled_rss);
    let metrics =
        standing.entry.readings().map(|(name, it)| (name.into(), json!({"value": it.value, "interval": it.interval})));
    let (kind, path) = match &standing.entry.allocator.kind {
        Kind::System if standing.entry.allocator.is_baseline() => ("system", None),
        Kind::System => ("setting", None),
        Kind::Library(path) => ("library", Some(path.to_string_lossy())),
        Kind::Runtime => ("runtime", None),
        Kind::Tuned(path) => ("tuned", Some(path.to_string_lossy())),
    };
    json!({
        "name": standing.name(),
        "kind": kind,
        "path": path,
        "environment": standing.entry.allocator.environment,
        "seconds": value(|figures| figures.seconds),
        "seconds_interval": interval(|figures| figures.seconds),
        "cpu_seconds": value(|figures| figures.cpu_seconds),
        "cpu_seconds_interval": interval(|figures| figures.cpu_seconds),
        "peak_rss": value(|figures| figures.peak_rss).map(whole),
        "peak_rss_interval": interval(|figures| figures.peak_rss).map(|(low, high)| [low, high].map(whole)),
        "mean_rss": value(|figures| figures.mean_rss).map(whole),
        "mean_rss_interval": interval(|figures| figures.mean_rss).map(|(low, high)| [low, high].map(whole)),
        "mean_rss_ratio": figures.map(|figures| ratio(figures.mean_rss_ratio)),
        "settled_rss": settled.map(|size| whole(size.value)),
        "settled_rss_interval": settled.and_then(|size| size.interval).map(|(low, high)| [low, high].map(whole)),
        "settled_rss_ratio": figures.and_then(|figures| figures.settled_rss_ratio).map(ratio),
        "cpu_ratio": figures.map(|figures| ratio(figures.cpu_ratio)),
        "metrics": metrics.collect::<serde_json::Map<_, _>>(),
        "rss_timeline": standing.entry.details.timeline,
        "dropped": standing.entry.details.dropped,
        "fragmentation": fragmentation.map(|part| part.value),
        "fragmentation_interval": fragmentation.and_then(|part| part.interval),
        "time_ratio": figures.map(|figures| ratio(figures.time_ratio)),
        "rss_ratio": figures.map(|figures| ratio(figures.rss_ratio)),
        "disqualified": standing.entry.disqualified,
        "output": standing.output,
        "samples": standing.entry.samples,
    })
}
