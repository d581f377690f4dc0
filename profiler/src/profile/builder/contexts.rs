//! Estimating a site's contexts from its sampled stacks.
//!
//! The site's calls are known exactly for each size, so the samples only decide how those are shared out. Callers that
//! ask for different sizes therefore get exact counts, however few of their stacks were sampled.

use super::{
    catalogue::{SampledContext, Samples},
    tally::{Amount, whole},
};
use crate::profile::{Context, Histogram, LocationId, Site, Usage};
use rustc_hash::FxHashMap;

/// Sizes with fewer samples than this are scaled together.
const ENOUGH_SAMPLES: u64 = 4;

/// A context with the figures of its samples, each multiplied by its weight.
pub struct Sampled<'a> {
    pub stack: Vec<LocationId>,
    pub context: &'a SampledContext,
    pub usage: Usage,
}

pub fn estimate(
    site: &Site,
    mut sampled: Vec<Sampled>,
    samples: &FxHashMap<(LocationId, u64), Samples>,
) -> Vec<Context> {
    if sampled.len() < 2 {
        let (stack, samples) =
            sampled.pop().map_or((vec![site.location], 0), |only| (only.stack, only.context.samples));
        let sizes = site.sizes.iter().map(|row| (row.size, row.usage.count)).collect();
        return vec![Context { stack, samples, usage: site.usage.clone(), sizes }];
    }
    let scales = Scales::new(site, samples);
    let amounts: Vec<_> = sampled.iter().map(|one| scales.amount(one)).collect();
    let counts = share_out(site.usage.count, amounts.iter().map(|amount| amount.blocks));
    let bytes = amounts.iter().zip(&counts).map(|(amount, &count)| if count > 0 { amount.bytes } else { 0.0 });
    let bytes = share_out(site.usage.bytes, bytes);

    let contexts = sampled.into_iter().enumerate().filter(|&(index, _)| counts[index] > 0).map(|(index, one)| {
        let (count, bytes) = (counts[index], bytes[index]);
        let correction = count as f64 / amounts[index].blocks;
        let sizes = one.context.sizes.iter().map(|&(size, calls)| (size, scales.of(size).blocks * calls * correction));
        let sizes = sizes.map(|(size, count)| (size, whole(count))).filter(|&(_, count)| count > 0).collect();
        let usage = scaled(&one.usage, count, bytes, &site.usage);
        Context { stack: one.stack, samples: one.context.samples, usage, sizes }
    });
    contexts.collect()
}

/// What one call in the samples amounts to among the site's real calls.
struct Scales {
    by_size: FxHashMap<u64, Amount>,
    rare: f64,
}

impl Scales {
    fn new(site: &Site, samples: &FxHashMap<(LocationId, u64), Samples>) -> Self {
        let mut by_size = FxHashMap::default();
        let (mut rare_calls, mut rare_samples) = (0.0, 0.0);
        for row in &site.sizes {
            let Samples { taken, calls } = samples.get(&(site.location, row.size)).copied().unwrap_or_default();
            let real = Amount { blocks: row.usage.count as f64, bytes: row.usage.bytes as f64 };
            if taken >= ENOUGH_SAMPLES.min(row.usage.count) {
                by_size.insert(row.size, real.times(1.0 / calls));
            } else {
                rare_calls += real.blocks;
                rare_samples += calls;
            }
        }
        Self { by_size, rare: if rare_samples > 0.0 { rare_calls / rare_samples } else { 1.0 } }
    }

    fn of(&self, size: u64) -> Amount {
        self.by_size.get(&size).copied().unwrap_or(Amount::one(size).times(self.rare))
    }

    fn amount(&self, sampled: &Sampled) -> Amount {
        let mut amount = Amount::default();
        let mut unlisted = Amount { blocks: sampled.usage.count as f64, bytes: sampled.usage.bytes as f64 };
        for &(size, calls) in &sampled.context.sizes {
            amount.add(self.of(size).times(calls));
            unlisted.add(Amount::one(size).times(-calls));
        }
        if unlisted.blocks >= 1.0 {
            amount.add(Amount { bytes: unlisted.bytes.max(0.0), ..unlisted });
        }
        amount
    }
}

/// Whole numbers in those proportions that add up to `total`.
fn share_out(total: u64, shares: impl Iterator<Item = f64> + Clone) -> Vec<u64> {
    let all: f64 = shares.clone().sum();
    let (mut so_far, mut given) = (0.0, 0);
    let parts = shares.map(|share| {
        so_far += share;
        let due = whole(so_far / all * total as f64).clamp(given, total);
        due - std::mem::replace(&mut given, due)
    });
    parts.collect()
}

/// The samples' figures for that count and those bytes, and nowhere above the site's.
fn scaled(sampled: &Usage, count: u64, bytes: u64, site: &Usage) -> Usage {
    let scale = |figure: u64, to: u64, from: u64| whole(figure as f64 * to as f64 / from as f64).min(to);
    let blocks = |figure: fn(&Usage) -> u64| scale(figure(sampled), count, sampled.count).min(figure(site));
    let in_bytes = |figure: fn(&Usage) -> u64| scale(figure(sampled), bytes, sampled.bytes).min(figure(site));
    let ages = |sampled_ages: &Histogram| {
        let total = scale(sampled_ages.total(), count, sampled.count);
        let counts = share_out(total, sampled_ages.0.values().map(|&count| count as f64));
        let mut ages = Histogram::default();
        sampled_ages.0.keys().zip(counts).for_each(|(&bucket, count)| ages.add_to_bucket(bucket, count));
        ages
    };
    Usage {
        count,
        bytes,
        peak_live: blocks(|usage| usage.peak_live).max(1),
        live_at_peak: blocks(|usage| usage.live_at_peak),
        bytes_at_peak: in_bytes(|usage| usage.bytes_at_peak),
        live_at_end: blocks(|usage| usage.live_at_end),
        bytes_at_end: in_bytes(|usage| usage.bytes_at_end),
        wave: blocks(|usage| usage.wave),
        cross_thread_frees: blocks(|usage| usage.cross_thread_frees),
        lifetimes: ages(&sampled.lifetimes),
        censored: ages(&sampled.censored),
    }
}
