//! The figures that the page's scripts draw.

use super::timeline::Timeline;
use crate::{
    host::text::printable,
    profile::{self, Profile},
    report::{
        caveats::{Caveat, caveats},
        comparison,
        findings::Analysis,
        measures::{BANDS, bands, commonest_size, duration_ns, median_lifetime, most_resident, share, total},
        names::{Interner, calls, innermost, location_ids, programs},
        threads,
        view::{Frames, View},
        waste::{Classes, Prediction, predictions},
    },
    trial::Results,
};
use heapfit_config::Config;
use serde::Serialize;
use serde_json::{Value, json};

/// What a page shows. The sections whose input is missing are left out.
#[derive(Clone, Copy, Default)]
pub struct Page<'a> {
    pub profile: Option<&'a Profile>,
    pub config: Option<&'a Config>,
    pub results: Option<&'a Results>,
}

#[derive(Serialize)]
pub(super) struct Data {
    title: String,
    heap: Option<Heap>,
    config: Option<Value>,
    results: Option<Value>,
}

#[derive(Serialize)]
struct Heap {
    allocations: u64,
    frees: u64,
    bytes: u64,
    peak_bytes: u64,
    duration_ns: u64,
    estimated: bool,
    caveats: Vec<Caveat>,
    has_totals: bool,
    in_bursts: bool,
    most_resident: Option<u64>,
    all_frames: bool,
    #[serde(flatten)]
    analysis: Analysis,
    waste: [Prediction; 5],
    band_names: &'static [&'static str],
    sizes: Vec<Size>,
    timeline: Timeline,
    sites: Vec<Site>,
    all_sites: Vec<Site>,
    stacks: Stacks,
}

#[derive(Serialize)]
struct Size {
    size: u64,
    count: u64,
    bytes: u64,
    peak: u64,
    end: u64,
    bands: [u64; BANDS.len()],
}

#[derive(Serialize)]
struct Site {
    name: String,
    place: String,
    count: u64,
    bytes: u64,
    peak: u64,
    end: u64,
    size: String,
    mean_size: f64,
    life: String,
    life_ns: u64,
    bands: [u64; BANDS.len()],
    cross_thread: f64,
    resizes: u64,
}

/// The contexts, in columns, since there can be very many.
#[derive(Serialize)]
struct Stacks {
    functions: Vec<String>,
    /// For each function, whether it is the user's.
    own: Vec<bool>,
    /// Indices into `functions`, from the allocation outwards.
    frames: Vec<Vec<u32>>,
    count: Vec<u64>,
    bytes: Vec<u64>,
    peak: Vec<u64>,
    end: Vec<u64>,
    /// Each thread's name, and its part of the contexts with those indices.
    threads: Vec<(String, Vec<(usize, f32)>)>,
}

impl Data {
    pub fn of(page: &Page, frames: Frames) -> Self {
        let title = page.profile.map(programs).or(page.results.map(|results| results.command.clone()));
        Self {
            title: printable(&title.unwrap_or_default()),
            heap: page.profile.map(|profile| heap(profile, page.config.unwrap_or(&Config::default()), frames)),
            config: page.config.map(config),
            results: page.results.map(comparison::json),
        }
    }
}

fn heap(profile: &Profile, config: &Config, frames: Frames) -> Heap {
    let (own, all) = (View::new(profile, Frames::Own), View::new(profile, Frames::All));
    let view = if frames == Frames::Own { &own } else { &all };
    let sites = |profile: &Profile| profile.sites.iter().map(|row| site(profile, row)).collect();
    let size = |&profile::SizeUsage { size, ref usage }: &_| Size {
        size,
        count: usage.count,
        bytes: usage.bytes,
        peak: usage.bytes_at_peak,
        end: usage.bytes_at_end,
        bands: bands(usage),
    };
    Heap {
        allocations: profile.allocations,
        frees: profile.frees,
        bytes: total(profile, |usage| usage.bytes),
        peak_bytes: profile.peak_bytes,
        duration_ns: duration_ns(profile),
        estimated: profile.is_estimate(),
        caveats: caveats(profile),
        has_totals: profile.has_totals(),
        in_bursts: profile.is_from_bursts(),
        most_resident: most_resident(profile),
        all_frames: frames == Frames::All,
        analysis: Analysis::of(view, config),
        waste: predictions(profile, config),
        band_names: &BANDS,
        sizes: profile.sizes.iter().map(size).collect(),
        timeline: Timeline::of(&view.shown),
        sites: sites(&own.shown),
        all_sites: sites(profile),
        stacks: stacks(view),
    }
}

fn site(profile: &Profile, site: &profile::Site) -> Site {
    let (call, usage) = (innermost(profile, site.location), &site.usage);
    let hosts = calls(profile, site.location).skip(1).map(|host| format!("inlined in {}", host.brief()));
    Site {
        name: printable(&call.function()),
        place: printable(&call.place().into_iter().chain(hosts).collect::<Vec<_>>().join(", ")),
        count: usage.count,
        bytes: usage.bytes,
        peak: usage.bytes_at_peak,
        end: usage.bytes_at_end,
        size: commonest_size(site.sizes.iter().map(|row| (row.size, row.usage.count))),
        mean_size: share(usage.bytes, usage.count).round(),
        life: median_lifetime(usage),
        life_ns: usage.lifetime(0.5).map_or(0, |lifetime| lifetime.nanoseconds()),
        bands: bands(usage),
        cross_thread: share(usage.cross_thread_frees, usage.lifetimes.total()),
        resizes: site.resizes.count,
    }
}

fn stacks(view: &View) -> Stacks {
    let (profile, mut functions) = (view.whole, Interner::default());
    let number = |id| {
        let named =
            calls(profile, id).enumerate().map(|(index, it)| (it.function(), view.authorship.is_own((id, index))));
        named.map(|function| functions.intern(function)).collect()
    };
    let numbered: Vec<Vec<u32>> = location_ids(profile).map(number).collect();
    let frames =
        |context: &profile::Context| context.stack.iter().flat_map(|id| &numbered[id.0 as usize]).copied().collect();
    let contexts = || profile.contexts.iter();
    let thread = |it: threads::ThreadShare| {
        (threads::label(it.thread), it.parts.into_iter().map(|(index, part)| (index, part as f32)).collect())
    };
    Stacks {
        functions: functions.items.iter().map(|(name, _)| printable(name)).collect(),
        own: functions.items.iter().map(|&(_, is_own)| is_own).collect(),
        threads: threads::shares(profile).into_iter().map(thread).collect(),
        end: contexts().map(|context| context.usage.bytes_at_end).collect(),
        frames: contexts().map(frames).collect(),
        count: contexts().map(|context| context.usage.count).collect(),
        bytes: contexts().map(|context| context.usage.bytes).collect(),
        peak: contexts().map(|context| context.usage.bytes_at_peak).collect(),
    }
}

fn config(config: &Config) -> Value {
    let why = |why: &Option<String>| printable(why.as_deref().unwrap_or_default());
    let pools = config.pools.iter().map(|pool| {
        json!({"size": pool.size, "sites": pool.sites.len(), "keep_empty": pool.keep_empty, "why": why(&pool.why)})
    });
    let growth = config
        .growth
        .iter()
        .map(|rule| json!({"percent": rule.percent, "sites": rule.sites.len(), "why": why(&rule.why)}));
    json!({
        "yaml": config.to_string(),
        "chosen": Classes::chosen(config),
        "classes": heapfit_config::ladder::complete(&Classes::chosen(config)),
        "why": why(&config.why),
        "context_pools": Vec::from_iter(config.context_pools.iter().map(|entry| {
            json!({"size": entry.size, "count": entry.count, "why": why(&entry.why)})
        })),
        "pools": pools.collect::<Vec<_>>(),
        "growth": growth.collect::<Vec<_>>(),
    })
}
