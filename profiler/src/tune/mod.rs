//! From a profile and a goal to a config. Everything here is a pure function.

mod bursts;
mod choices;
mod classes;
mod contexts;
mod demand;
mod goal;
mod naming;
mod pinning;
mod placement;
mod pools;
mod release;
mod sites;

pub use choices::{Choices, Lever, Pages, Reuse, Separation};
pub(crate) use contexts::unpinned_share;
pub use goal::Goal;

use crate::{
    host::text::{self, MIB},
    profile::Profile,
};
use contexts::Forecast;
use heapfit_config::{Config, Fallback, HugePages};

/// The best config that can be told from the profile alone.
pub fn tune(profile: &Profile, goal: Goal) -> Config {
    configure(profile, goal, Choices::predicted(profile, goal))
}

/// The config for given answers to the questions that only trial runs can settle.
pub fn configure(profile: &Profile, goal: Goal, choices: Choices) -> Config {
    configure_as(profile, goal, choices, false)
}

/// `is_service` where that is known, whatever the profile shows.
pub(crate) fn configure_as(profile: &Profile, goal: Goal, choices: Choices, is_service: bool) -> Config {
    let defaults = Config::default();
    let threads = profile.runs.iter().map(|run| run.threads).max().unwrap_or(1).max(1);
    let demands = demand::by_size(profile, &profile.sizes, choices.alignment);
    let size_classes = classes::choose(&demands, threads, goal);
    let mut config = Config {
        alignment: choices.alignment,
        layout: choices.layout,
        huge_pages: match choices.pages {
            Pages::Small => HugePages::Off,
            Pages::HugeSlabs => HugePages::Slabs,
            Pages::Huge | Pages::HugePrefaulted => HugePages::All,
        },
        // A heap that is going to be large need not wait long for its huge pages. The shells and small helpers that
        // inherit the config should still not pay for one.
        huge_pages_after: if profile.peak_bytes >= 32 * MIB { 512 << 10 } else { defaults.huge_pages_after },
        map_batch: (profile.peak_bytes / 8).next_power_of_two().clamp(defaults.map_batch, 64 * MIB),
        map_threshold: match choices.reuse {
            Reuse::Little => 128 << 10,
            Reuse::BelowPeak => defaults.map_threshold,
            Reuse::All => 1 << 30,
        },
        prefault: if choices.pages == Pages::Small && goal != Goal::Memory && profile.peak_bytes >= 8 * MIB {
            256 << 10
        } else {
            0
        },
        // Trials say nothing of blocks much larger than the profile's, which may well be sparse.
        prefault_large: match profile.sizes.iter().map(|row| row.size).max() {
            Some(largest) if choices.pages == Pages::HugePrefaulted => largest.min(1 << 30).next_power_of_two(),
            _ => 0,
        },
        retain: match choices.reuse {
            Reuse::Little => MIB,
            Reuse::BelowPeak | Reuse::All => (profile.peak_bytes / 4 * 5).next_multiple_of(MIB).max(defaults.retain),
        },
        release_on_growth: choices.reuse != Reuse::All,
        fallback: choices.fallback,
        size_classes,
        ..defaults
    };
    let mut reasons = release::choose(profile, &mut config, goal, is_service);
    if let Separation::ByContext(key) = choices.separation {
        contexts::choose(profile, &mut config, goal, key, threads);
        reasons.extend(
            profile
                .is_from_bursts()
                .then(|| "The profile has no lifetimes, so every small class keeps its contexts apart.".into()),
        );
    }
    reasons.extend(Forecast::of(profile).filter(|_| config.background_thread).map(Forecast::sentence));
    config.pools = pools::choose(profile, &config, goal, choices.separation, threads);
    if goal != Goal::Memory && config.fallback == Fallback::Heapfit {
        let (percent, why) = sites::growth(profile).unzip();
        config.grow_by = percent.unwrap_or(0);
        reasons.extend(why);
    }
    config.why = Some(reasons.join(" ")).filter(|why| !why.is_empty());
    config.placement = placement::choose(profile, &config);
    config
}

/// The config as a file, with a word on where it came from.
pub fn document(config: &Config, profile: &Profile, goal: Goal) -> String {
    let program = profile.runs.iter().find_map(|run| run.executables.first()?.rsplit('/').next());
    let (program, allocations) = (text::printable(program.unwrap_or("a program")), text::count(profile.allocations));
    format!("# heapfit config for {program}, tuned on {allocations} allocations. Goal: {goal}.\n{config}")
}

/// What the model expects of the memory after a burst, as sentences. Empty if the profile shows no burst.
pub(crate) fn outlook(profile: &Profile) -> Vec<String> {
    let Some(forecast) = Forecast::of(profile).filter(|forecast| forecast.pins_much()) else {
        return Vec::new();
    };
    let limit = "Survivors and temporaries come from the same calling contexts, so no config can keep them apart. Only the \
                 pages that hold no survivor go back.";
    [forecast.sentence()].into_iter().chain(forecast.is_inseparable().then(|| limit.into())).collect()
}

/// What a user should know before trusting a config from this profile, as sentences.
pub fn caveats(profile: &Profile) -> Vec<String> {
    let mut built_in: Vec<&String> = profile.runs.iter().flat_map(|run| &run.built_in_allocators).collect();
    built_in.sort();
    built_in.dedup();
    let mut caveats: Vec<String> = built_in
        .iter()
        .map(|program| {
            format!(
                "{program} has its allocator built in, so a preload cannot replace it and no config will take effect"
            )
        })
        .collect();
    if profile.allocations < 1000 {
        caveats
            .push(format!("the profile has only {} allocations; record a longer or busier run", profile.allocations));
    }
    if profile.lost_events > 0 {
        caveats.push(format!("the recording lost {} events, so its counts are too low", profile.lost_events));
    }
    if profile.is_from_bursts() {
        caveats.push("the profile was recorded in bursts, so the config rests on estimates".into());
    }
    let samples: u64 = profile.contexts.iter().map(|context| context.samples).sum();
    if profile.sampling().is_some() && samples < 1000 {
        caveats.push(format!("only {samples} blocks were sampled; record for longer, or with a lower --sample"));
    }
    caveats
}
