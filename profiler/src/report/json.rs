//! A profile as JSON.

use super::{
    Weight,
    caveats::caveats,
    findings::{Finding, findings},
    measures::total,
    names::calls,
    waste::{Prediction, predictions},
};
use crate::profile::{Lifetime, LocationId, Profile, Resizes, Run, Usage};
use heapfit_config::Config;
use serde::{Serialize, Serializer};

/// Sizes, sites and contexts come heaviest first, and all of them unless `top` is given.
pub fn report(profile: &Profile, config: &Config, weight: Weight, top: Option<usize>) -> Vec<u8> {
    let sizes = weight.heaviest(&profile.sizes, |row| &row.usage, top).into_iter();
    let sites = weight.heaviest(&profile.sites, |site| &site.usage, top).into_iter().map(|site| Site {
        figures: Figures::of(&site.usage),
        sizes: site.sizes.iter().map(|row| Tally { size: row.size, count: row.usage.count }).collect(),
        resizes: &site.resizes,
        frames: Stack(profile, std::slice::from_ref(&site.location)),
    });
    let contexts =
        weight.heaviest(&profile.contexts, |context| &context.usage, top).into_iter().map(|context| Context {
            figures: Figures::of(&context.usage),
            samples: context.samples,
            estimated: context.samples < context.usage.count,
            sizes: context.sizes.iter().map(|&(size, count)| Tally { size, count }).collect(),
            frames: Stack(profile, &context.stack),
        });
    let report = Report {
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
        findings: findings(profile, config),
        rounding: predictions(profile, config),
        runs: profile.runs.iter().map(run).collect(),
        sizes: sizes.map(|row| Size { size: row.size, figures: Figures::of(&row.usage) }).collect(),
        sites: sites.collect(),
        contexts: contexts.collect(),
    };
    let mut json = serde_json::to_vec(&report).expect("every key is a string");
    json.push(b'\n');
    json
}

fn run(run: &Run) -> serde_json::Value {
    serde_json::json!({
        "executables": run.executables,
        "backend": run.backend,
        "duration_ns": run.duration_ns,
        "observed_ns": run.observed_ns,
        "estimated": run.estimated,
        "processes": run.processes,
        "threads": run.threads,
        "timeline": run.timeline,
    })
}

#[derive(Serialize)]
struct Report<'a> {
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
    findings: Vec<Finding>,
    rounding: [Prediction; 5],
    runs: Vec<serde_json::Value>,
    sizes: Vec<Size>,
    sites: Vec<Site<'a>>,
    contexts: Vec<Context<'a>>,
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
    frames: Stack<'a>,
}

#[derive(Serialize)]
struct Context<'a> {
    #[serde(flatten)]
    figures: Figures,
    samples: u64,
    estimated: bool,
    sizes: Vec<Tally>,
    frames: Stack<'a>,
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
    fn of(usage: &Usage) -> Self {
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
        }
    }
}

/// Written as its frames, from the allocation outwards.
struct Stack<'a>(&'a Profile, &'a [LocationId]);

#[derive(Serialize)]
struct Frame<'a> {
    function: Option<&'a str>,
    file: Option<&'a str>,
    line: Option<u32>,
    module: Option<&'a str>,
    offset: u64,
}

impl Serialize for Stack<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.1.iter().flat_map(|&id| calls(self.0, id)).map(|call| Frame {
            function: call.frame.function.as_deref(),
            file: call.frame.file.as_deref(),
            line: call.frame.line,
            module: call.module.map(|module| module.path.as_str()),
            offset: call.location.offset,
        }))
    }
}
