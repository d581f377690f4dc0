//! What stands out in a profile, a sentence for each topic.

use super::{
    gap::{Gap, Gaps},
    measures::{Weight, block_size, median_lifetime, percent, share, total},
    names::{context_name, innermost, under},
    retention::Retention,
    view::View,
    waste::predictions,
};
use crate::{
    host::text::{bytes, count, printable},
    profile::{Lifetime, Profile, Site},
};
use heapfit_config::Config;

/// A site is short-lived if half of its blocks are freed within this many nanoseconds.
const SHORT_LIFE: u64 = 1_000_000;
/// The C library alone leaves some buffers behind.
const LEAST_ALIVE: u64 = 128 << 10;

#[derive(serde::Serialize)]
pub(super) struct Finding {
    pub topic: &'static str,
    pub text: String,
}

#[derive(serde::Serialize)]
pub(super) struct Analysis {
    pub findings: Vec<Finding>,
    pub memory: Gaps,
    #[serde(flatten)]
    pub retention: Retention,
}

impl Analysis {
    pub fn of(view: &View, config: &Config) -> Self {
        let (profile, memory, retention) = (&*view.shown, Gaps::of(view, config), Retention::of(&view.shown));
        let knows_heap = !profile.is_from_bursts();
        let topics = [
            ("Hot sizes", hot_sizes(profile)),
            ("Hot context", hot_context(profile)),
            ("Short-lived", short_lived(profile)),
            ("Long-lived", long_lived(profile).filter(|_| knows_heap)),
            ("Growing", growing(&retention)),
            ("Alive at end", alive_at_end(&retention)),
            ("Cross-thread", cross_thread(profile)),
            ("Realloc", realloc_chains(profile).filter(|_| profile.has_totals())),
            ("Rounding", rounding(profile, config).filter(|_| knows_heap)),
            ("Peak RSS", memory.at_peak.as_ref().map(|gap| gap.sentence())),
            ("Final RSS", memory.at_end.as_ref().map(|gap| gap.sentence())),
            ("Pinning", pinning(&memory)),
            ("Recoverable", recoverable(&memory)),
        ];
        let findings = topics.into_iter().filter_map(|(topic, text)| Some(Finding { topic, text: printable(&text?) }));
        Self { findings: findings.collect(), memory, retention }
    }
}

fn growing(retention: &Retention) -> Option<String> {
    let (fastest, others) = retention.growing.split_first()?;
    let more = if others.is_empty() { String::new() } else { format!("; {} more grow", others.len()) };
    Some(format!("{}: {}, to {}{more}", fastest.context, fastest.rate, bytes(fastest.live_bytes)))
}

fn alive_at_end(retention: &Retention) -> Option<String> {
    let largest = retention.alive_at_end.first().filter(|holder| holder.bytes >= LEAST_ALIVE)?;
    Some(format!("{}: {} in {} blocks", largest.context, bytes(largest.bytes), count(largest.blocks)))
}

fn pinning(memory: &Gaps) -> Option<String> {
    let moments = [(&memory.at_peak, "the peak"), (&memory.at_end, "the end")].into_iter();
    let leaders = moments.filter_map(|(gap, when)| Some((gap.as_ref()?, gap.as_ref()?.pinners.first()?, when)));
    let notable = leaders.filter(|(gap, pinner, _)| pinner.bytes >= gap.resident_bytes / 50);
    let (_, pinner, when) = notable.max_by_key(|(_, pinner, _)| pinner.bytes)?;
    Some(format!("{}: its survivors pin {} of free memory at {when}", pinner.context, bytes(pinner.bytes)))
}

fn recoverable(memory: &Gaps) -> Option<String> {
    let part = |(gap, when): (&Option<Gap>, &str)| {
        let gap = gap.as_ref()?;
        let saving = gap.recoverable_bytes.filter(|&saving| saving >= gap.resident_bytes / 50)?;
        Some(format!("{} at {when}", bytes(saving)))
    };
    let parts: Vec<_> =
        [(&memory.at_peak, "the peak"), (&memory.at_end, "the end")].into_iter().filter_map(part).collect();
    (!parts.is_empty()).then(|| format!("the config should save about {}", parts.join(" and ")))
}

fn hot_sizes(profile: &Profile) -> Option<String> {
    let hottest = Weight::Count.heaviest(&profile.sizes, |row| &row.usage, Some(3));
    let part = percent(share(hottest.iter().map(|row| row.usage.count).sum(), profile.allocations));
    let sizes: Vec<String> = hottest.iter().map(|row| block_size(row.size)).collect();
    (!sizes.is_empty()).then(|| format!("{part} of allocations are of {}", sizes.join(" or ")))
}

fn hot_context(profile: &Profile) -> Option<String> {
    let context = profile.contexts.iter().rev().max_by_key(|context| context.usage.count)?;
    let part = percent(share(context.usage.count, profile.allocations));
    Some(format!("{part} are by {}", context_name(profile, context)))
}

fn is_short_lived(site: &Site) -> bool {
    matches!(site.usage.lifetime(0.5), Some(Lifetime::About(..SHORT_LIFE)))
}

fn short_lived(profile: &Profile) -> Option<String> {
    let (site, name) = leader(profile, |site| if is_short_lived(site) { site.usage.count } else { 0 })?;
    let blocks = match profile.has_totals() {
        true => count(site.usage.count),
        false => format!("{} of", percent(share(site.usage.count, profile.allocations))),
    };
    Some(format!("{name}: {blocks} blocks, half freed in {}", median_lifetime(&site.usage)))
}

/// Among the sites whose blocks mostly outlive the watching or a twentieth of the run, the one that holds the most.
fn long_lived(profile: &Profile) -> Option<String> {
    let long = (profile.runs.iter().map(|run| run.duration_ns).min()? / 20).max(SHORT_LIFE);
    let (site, name) = leader(profile, |site| match site.usage.lifetime(0.5) {
        Some(Lifetime::About(median)) if median < long => 0,
        _ => site.usage.bytes_at_peak,
    })?;
    Some(format!(
        "{name}: {} at the peak, median life {}",
        bytes(site.usage.bytes_at_peak),
        median_lifetime(&site.usage)
    ))
}

fn cross_thread(profile: &Profile) -> Option<String> {
    let (_, name) = leader(profile, |site| site.usage.cross_thread_frees)?;
    let part = percent(share(total(profile, |usage| usage.cross_thread_frees), profile.frees));
    Some(format!("{part} of frees are by another thread, led by {name}"))
}

fn realloc_chains(profile: &Profile) -> Option<String> {
    let (site, name) = leader(profile, |Site { resizes, .. }| {
        // A call costs about as much as copying 64 bytes.
        if resizes.longest_chain > 1 { resizes.count + resizes.bytes_moved / 64 } else { 0 }
    })?;
    let (resizes, chain) = (count(site.resizes.count), count(site.resizes.longest_chain));
    Some(format!("{name}: {resizes} resizes, chains up to {chain}, {} moved", bytes(site.resizes.bytes_moved)))
}

fn rounding(profile: &Profile, config: &Config) -> Option<String> {
    let [glibc, jemalloc, .., tuned] = predictions(profile, config).map(|prediction| prediction.waste.bytes_at_peak);
    let [lost, jemalloc, tuned] = [glibc, jemalloc, tuned].map(bytes);
    (glibc > 0).then(|| format!("at the peak glibc loses {lost}, jemalloc {jemalloc}, tuned {tuned}"))
}

/// The site with the highest score above zero, and its name. A bare address is told by its busiest context.
fn leader(profile: &Profile, score: impl Fn(&Site) -> u64) -> Option<(&Site, String)> {
    let scored = profile.sites.iter().map(|site| (score(site), site));
    let (_, site) = scored.filter(|&(score, _)| score > 0).max_by_key(|&(score, _)| score)?;
    let call = innermost(profile, site.location);
    let contexts = profile.contexts.iter().filter(|context| context.stack[0] == site.location);
    let busiest = contexts.max_by_key(|context| context.usage.count).filter(|_| call.frame.function.is_none());
    Some((site, call.brief() + &busiest.map_or(String::new(), |context| under(profile, context))))
}
