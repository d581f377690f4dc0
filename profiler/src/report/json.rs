//! A profile as JSON.

use super::{
    caveats::caveats,
    findings::Analysis,
    measures::{Weight, total},
    names::{Call, calls, location_ids},
    threads,
    view::{Frames, View},
    waste::{Prediction, predictions},
};
use crate::profile::{Interval, Lifetime, LocationId, Profile, Resizes, Run, Sampling, Usage};
use heapfit_config::Config;
use serde::Serialize;
use serde_json::{Value, json};
use std::io::{self, Write};

/// Sizes, sites and contexts come heaviest first, and all of them unless `top` is given.
pub fn write(
    out: &mut dyn Write,
    profile: &Profile,
    config: &Config,
    weight: Weight,
    top: Option<usize>,
) -> io::Result<()> {
    write_with(Frames::Own, out, profile, config, weight, top)
}

/// `frames` decides what findings are called. The tables have every frame.
pub(crate) fn write_with(
    frames: Frames,
    out: &mut dyn Write,
    profile: &Profile,
    config: &Config,
    weight: Weight,
    top: Option<usize>,
) -> io::Result<()> {
    let (view, sampling) = (View::new(profile, frames), profile.sampling());
    let own_frame = |stack: &[LocationId]| {
        let (first, index) = view.authorship.own_frames(stack).next()?;
        Some(stack.iter().take_while(|&&id| id != first).map(|&id| calls(profile, id).count()).sum::<usize>() + index)
    };
    let sites = weight.heaviest(&profile.sites, |site| &site.usage, top).into_iter().map(|site| {
        let sizes = site.sizes.iter().map(|row| Tally { size: row.size, count: row.usage.count }).collect();
        (
            Site { figures: Figures::of(&site.usage, sampling), sizes, resizes: &site.resizes },
            std::slice::from_ref(&site.location),
        )
    });
    let contexts = weight.heaviest(&profile.contexts, |context| &context.usage, top).into_iter().map(|context| {
        let sizes = context.sizes.iter().map(|&(size, count)| Tally { size, count }).collect();
        let (samples, estimated) = (context.samples, context.samples < context.usage.count);
        (
            Context {
                figures: Figures::of(&context.usage, sampling),
                own_frame: own_frame(&context.stack),
                samples,
                estimated,
                sizes,
            },
            &context.stack[..],
        )
    });
    let encode = |id| calls(profile, id).map(|call| frame(&call).to_string()).collect::<Vec<_>>().join(",");
    let frames: Vec<String> = location_ids(profile).map(encode).collect();
    open(out, &summary(&view, config, weight, top))?;
    table(out, "sites", sites, &frames)?;
    table(out, "contexts", contexts, &frames)?;
    out.write_all(b"}\n")
}

/// Writes an object but for its closing brace.
fn open(out: &mut dyn Write, object: &impl Serialize) -> io::Result<()> {
    let json = serde_json::to_vec(object)?;
    out.write_all(&json[..json.len() - 1])
}

/// Frames are nearly all of a large report, so each address's come ready encoded, and are spliced into the rows.
fn table<'a>(
    out: &mut dyn Write,
    key: &str,
    rows: impl Iterator<Item = (impl Serialize, &'a [LocationId])>,
    frames: &[String],
) -> io::Result<()> {
    write!(out, ",\"{key}\":[")?;
    for (number, (row, stack)) in rows.enumerate() {
        out.write_all(if number == 0 { b"\n" } else { b",\n" })?;
        open(out, &row)?;
        for (depth, id) in stack.iter().enumerate() {
            out.write_all(if depth == 0 { b",\"frames\":[" } else { b"," })?;
            out.write_all(frames[id.0 as usize].as_bytes())?;
        }
        out.write_all(b"]}")?;
    }
    out.write_all(b"]")
}

fn frame(call: &Call) -> Value {
    json!({
        "function": call.frame.function,
        "file": call.frame.file,
        "line": call.frame.line,
        "module": call.module.map(|module| &module.path),
        "offset": call.location.offset,
    })
}

fn summary(view: &View, config: &Config, weight: Weight, top: Option<usize>) -> Summary {
    let profile = view.whole;
    let thread =
        |it: threads::ThreadShare| json!({"id": it.thread.id, "name": it.thread.name, "allocations": it.allocations});
    let sizes = weight.heaviest(&profile.sizes, |row| &row.usage, top).into_iter();
    Summary {
        version: 1,
        allocations: profile.allocations,
        frees: profile.frees,
        lost_events: profile.lost_events,
        unseen_frees: profile.unseen_frees,
        failed_allocations: profile.failed_allocations,
        estimated: profile.is_estimate(),
        censored: total(profile, |usage| usage.censored.total()),
        bytes: total(profile, |usage| usage.bytes),
        peak_bytes: profile.peak_bytes,
        caveats: caveats(profile).into_iter().map(|caveat| caveat.text).collect(),
        has_totals: profile.has_totals(),
        allocation_interval: profile.allocation_interval(),
        analysis: Analysis::of(view, config),
        threads: threads::shares(profile).into_iter().map(thread).collect(),
        rounding: predictions(profile, config),
        runs: profile.runs.iter().map(run).collect(),
        sizes: sizes.map(|row| Size { size: row.size, figures: Figures::of(&row.usage, profile.sampling()) }).collect(),
    }
}

fn run(run: &Run) -> Value {
    json!({
        "executables": run.executables,
        "backend": run.backend,
        "duration_ns": run.duration_ns,
        "observed_ns": run.observed_ns,
        "estimated": run.estimated,
        "processes": run.processes,
        "threads": run.threads,
        "timeline": run.timeline,
        "resident": run.detail.resident,
        "sample_bytes": run.detail.sample_bytes,
    })
}

#[derive(Serialize)]
struct Summary {
    version: u32,
    allocations: u64,
    frees: u64,
    lost_events: u64,
    unseen_frees: u64,
    failed_allocations: u64,
    estimated: bool,
    censored: u64,
    bytes: u64,
    peak_bytes: u64,
    caveats: Vec<String>,
    has_totals: bool,
    allocation_interval: Option<Interval>,
    #[serde(flatten)]
    analysis: Analysis,
    threads: Vec<Value>,
    rounding: [Prediction; 5],
    runs: Vec<Value>,
    sizes: Vec<Size>,
}

#[derive(Serialize)]
struct Size {
    size: u64,
    #[serde(flatten)]
    figures: Figures,
}

#[derive(Serialize)]
struct Site<'a> {
    #[serde(flatten)]
    figures: Figures,
    sizes: Vec<Tally>,
    resizes: &'a Resizes,
}

#[derive(Serialize)]
struct Context {
    #[serde(flatten)]
    figures: Figures,
    /// The index of the first frame that is the user's.
    own_frame: Option<usize>,
    samples: u64,
    estimated: bool,
    sizes: Vec<Tally>,
}

#[derive(Serialize)]
struct Tally {
    size: u64,
    count: u64,
}

#[derive(Serialize)]
struct Figures {
    count: u64,
    bytes: u64,
    peak_live: u64,
    live_at_peak: u64,
    bytes_at_peak: u64,
    live_at_end: u64,
    bytes_at_end: u64,
    cross_thread_frees: u64,
    censored: u64,
    lifetime_ns: Lifetimes,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Errors>,
}

/// Half the 95% interval of the figure with the same name, in a sampled profile.
#[derive(Serialize)]
struct Errors {
    count: u64,
    bytes: u64,
    bytes_at_peak: u64,
    bytes_at_end: u64,
}

#[derive(Serialize)]
struct Lifetimes {
    p50: u64,
    p90: u64,
    p99: u64,
    /// The quantiles that censoring leaves as lower bounds.
    at_least: Vec<&'static str>,
}

impl Figures {
    fn of(usage: &Usage, sampling: Option<Sampling>) -> Self {
        let mut at_least = Vec::new();
        let [p50, p90, p99] = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99)].map(|(name, quantile)| {
            let lifetime = usage.lifetime(quantile).unwrap_or(Lifetime::AtLeast(0));
            if matches!(lifetime, Lifetime::AtLeast(_)) {
                at_least.push(name);
            }
            lifetime.nanoseconds()
        });
        Self {
            count: usage.count,
            bytes: usage.bytes,
            peak_live: usage.peak_live,
            live_at_peak: usage.live_at_peak,
            bytes_at_peak: usage.bytes_at_peak,
            live_at_end: usage.live_at_end,
            bytes_at_end: usage.bytes_at_end,
            cross_thread_frees: usage.cross_thread_frees,
            censored: usage.censored.total(),
            lifetime_ns: Lifetimes { p50, p90, p99, at_least },
            error: sampling.map(|sampling| Errors {
                count: sampling.count_error([(usage.bytes / usage.count.max(1), usage.count)].into_iter()),
                bytes: sampling.bytes_error(usage.bytes),
                bytes_at_peak: sampling.bytes_error(usage.bytes_at_peak),
                bytes_at_end: sampling.bytes_error(usage.bytes_at_end),
            }),
        }
    }
}
