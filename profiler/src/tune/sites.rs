//! Which named call sites get slabs of their own, and whether blocks get room to grow.
//!
//! Blocks from one site tend to be used together and to die together. Apart from the rest of their class they lie densely,
//! in the order of their allocation, and neither pin nor are scattered among blocks with other lifetimes.

use super::{
    choices::Separation,
    demand::{self, Demand, percent},
    naming::Namer,
};
use crate::{
    host::text,
    profile::{self, Context, LocationId, Profile},
};
use heapfit_config::{Code, Site, Wrapper, limits};
use std::collections::{BTreeMap, HashMap};

/// A source of blocks matters when it holds this many bytes, and one part in `LEAST_PART` of all small blocks' bytes.
const LEAST_HELD: u64 = 128 << 10;
const LEAST_PART: u64 = 400;
/// Each pool costs a partly filled slab for each thread, and start-up time.
const MOST_SOURCES: usize = 64;
/// Fewer sampled stacks than this say too little about a wrapper's caller.
const LEAST_SAMPLES: u64 = 8;

/// The sites of one pool.
pub struct Group {
    pub class: u32,
    pub sites: Vec<Site>,
    pub demand: Demand,
    pub why: String,
}

/// One site's blocks of one class.
struct Source {
    class: u32,
    site: Site,
    location: LocationId,
    demand: Demand,
}

impl Source {
    fn held_bytes(&self) -> u64 {
        self.demand.held.saturating_mul(self.class.into())
    }
}

/// Sources of one class share a pool when this is the same for them.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Company {
    Alone { rank: usize },
    Lifetime { band: usize },
}

pub fn groups(
    profile: &Profile,
    classes: &[u32],
    totals: &BTreeMap<u32, Demand>,
    separation: Separation,
) -> Vec<Group> {
    if matches!(separation, Separation::None | Separation::ByContext(_)) {
        return Vec::new();
    }
    let all_held: f64 = totals.iter().map(|(&class, demand)| f64::from(class) * demand.held as f64).sum();
    let least = LEAST_HELD.max(all_held as u64 / LEAST_PART);
    let mut sources: Vec<Source> =
        profile.sites.iter().flat_map(|site| sources_of(profile, site, classes, least)).collect();
    if separation == Separation::ByCaller {
        sources = look_through_wrappers(profile, classes, sources);
    }
    sources.retain(|source| source.held_bytes() >= least);
    sources.sort_by_key(|source| std::cmp::Reverse(source.held_bytes()));
    sources.truncate(MOST_SOURCES);

    let mut pools = BTreeMap::<(u32, Company), Vec<Source>>::new();
    for (rank, source) in sources.into_iter().enumerate() {
        let stands_alone = separation != Separation::ByLifetime && source.held_bytes() / 4 >= least;
        let company = if stands_alone {
            Company::Alone { rank }
        } else {
            Company::Lifetime { band: lifetime_band(profile, &source.demand) }
        };
        pools.entry((source.class, company)).or_default().push(source);
    }
    // A pool that gets nearly all of its class's traffic separates nothing, and would only add a look-up to each call.
    let separates = |group: &Group| {
        totals.get(&group.class).is_some_and(|all| percent(group.demand.usage.count, all.usage.count) < 97)
    };
    let namer = Namer::new(profile);
    pools.into_values().map(|sources| group(profile, &namer, sources)).filter(separates).collect()
}

fn sources_of(profile: &Profile, site: &profile::Site, classes: &[u32], least: u64) -> Vec<Source> {
    // Rounding up to a class at most doubles a request of eight bytes or more.
    let could_matter = site.usage.bytes.saturating_add(site.usage.count.saturating_mul(8)) >= least / 2;
    let Some(code) = could_matter.then(|| code_at(profile, site.location)).flatten() else { return Vec::new() };
    let demands = demand::by_class(profile, &site.sizes, |size| demand::class_in(classes, size));
    let source = |(class, demand)| Source {
        class,
        site: Site { code: code.clone(), via: None },
        location: site.location,
        demand,
    };
    demands.into_iter().map(source).collect()
}

/// Replaces each source that several callers share by those callers.
fn look_through_wrappers(profile: &Profile, classes: &[u32], sources: Vec<Source>) -> Vec<Source> {
    let mut contexts = HashMap::<LocationId, Vec<&Context>>::new();
    for context in profile.contexts.iter().filter(|context| context.stack.len() > 1) {
        contexts.entry(context.stack[0]).or_default().push(context);
    }
    let split = |source: Source| {
        let callers =
            contexts.get(&source.location).and_then(|contexts| callers_of(profile, classes, &source, contexts));
        callers.filter(|callers| callers.len() > 1).unwrap_or_else(|| vec![source])
    };
    sources.into_iter().flat_map(split).collect()
}

fn callers_of(profile: &Profile, classes: &[u32], wrapper: &Source, contexts: &[&Context]) -> Option<Vec<Source>> {
    let frame_size = profile.locations[wrapper.location.0 as usize].frame_size;
    let frame_size = frame_size.filter(|bytes| limits::FRAME_SIZE.contains(bytes) && bytes.is_multiple_of(8))?;
    let mut callers = BTreeMap::<LocationId, (u64, Demand)>::new();
    for context in contexts {
        let in_class =
            context.sizes.iter().filter(|&&(size, _)| demand::class_in(classes, size) == Some(wrapper.class));
        let count: u64 = in_class.map(|&(_, count)| count).sum();
        if count > 0 {
            let (samples, demand) = callers.entry(context.stack[1]).or_default();
            *samples += context.samples;
            demand.add(&Demand::of(profile, &context.usage).scaled_to(count));
        }
    }
    let known = callers.into_iter().filter(|(_, (samples, _))| *samples >= LEAST_SAMPLES);
    let source = |(location, (_, demand))| {
        let via = Some(Wrapper { code: wrapper.site.code.clone(), frame_size });
        Some(Source { class: wrapper.class, site: Site { code: code_at(profile, location)?, via }, location, demand })
    };
    Some(known.filter_map(source).collect())
}

/// Zero for blocks that mostly live to the end, then one step for each factor of four in the median lifetime.
fn lifetime_band(profile: &Profile, demand: &Demand) -> usize {
    if percent(demand.usage.live_at_end, demand.usage.count) >= 50 {
        return 0;
    }
    let duration = profile.runs.iter().map(|run| run.duration_ns).max().unwrap_or(0);
    let median = demand.usage.lifetime(0.5).map_or(duration, |lifetime| lifetime.nanoseconds());
    1 + (duration / median.max(1)).max(1).ilog(4).min(6) as usize
}

fn group(profile: &Profile, namer: &Namer, sources: Vec<Source>) -> Group {
    let mut demand = Demand::default();
    sources.iter().for_each(|source| demand.add(&source.demand));
    let (class, usage) = (sources[0].class, &demand.usage);
    let others = match sources.len() - 1 {
        0 => String::new(),
        more => format!(" and {more} more"),
    };
    let lifetime = match percent(usage.live_at_end, usage.count) {
        surviving @ 50.. if !profile.is_from_bursts() => format!("{surviving}% live until exit"),
        _ => match usage.lifetime(0.5) {
            Some(profile::Lifetime::About(median)) => format!("half freed within {}", text::nanoseconds(median)),
            _ => "most outlive the recording".into(),
        },
    };
    let held = text::bytes(demand.held.saturating_mul(class.into()));
    let why = format!("{}{others}, holds about {held}, {lifetime}", namer.site(sources[0].location));
    Group { class, sites: sources.into_iter().map(|source| source.site).collect(), demand, why }
}

/// The percentage of room and its reason, if some site's `realloc` grows blocks in many small steps.
pub fn growth(profile: &Profile) -> Option<(u32, String)> {
    let least = (profile.allocations / 100).max(1000);
    let creeps = |site: &&profile::Site| site.resizes.small_steps >= least.max(site.resizes.count / 2);
    let site = profile.sites.iter().filter(creeps).max_by_key(|site| site.resizes.small_steps)?;
    let (name, steps) = (Namer::new(profile).site(site.location), text::count(site.resizes.small_steps));
    Some((50, format!("{name} grew blocks in {steps} small steps, so such blocks get room.")))
}

fn code_at(profile: &Profile, location: LocationId) -> Option<Code> {
    let location = &profile.locations[location.0 as usize];
    let module = &profile.modules[location.module?.0 as usize];
    let name = module.path.rsplit('/').next().filter(|name| !name.is_empty())?;
    // Eight bytes tell builds apart, and keep the config short.
    let build_id = module.build_id.iter().copied().take(8).collect();
    Some(Code { module: name.chars().take(60).collect(), build_id, offset: location.offset })
}
