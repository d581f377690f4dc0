//! The contexts that keep growing and, apart from them, those that merely hold memory at the end.

use super::names::context_name;
use crate::{
    host::text::{bytes, printable},
    profile::{Growth, Profile},
};
use serde::Serialize;
use std::{cmp::Reverse, collections::BTreeMap};

const MOST_ROWS: usize = 12;

#[derive(Serialize)]
pub(super) struct Retention {
    /// The fastest first.
    pub growing: Vec<Grower>,
    /// The largest first.
    pub alive_at_end: Vec<Holder>,
}

#[derive(Serialize)]
pub(super) struct Grower {
    pub context: String,
    pub bytes_per_second: f64,
    /// The same for people.
    pub rate: String,
    pub live_bytes: u64,
    /// Live bytes at even steps through the run.
    trend: Vec<u64>,
}

#[derive(Serialize)]
pub(super) struct Holder {
    pub context: String,
    pub bytes: u64,
    pub blocks: u64,
}

impl Retention {
    pub fn of(profile: &Profile) -> Self {
        let contexts = profile.contexts_by_fingerprint();
        let (mut growing, mut grows) = (Vec::new(), vec![false; profile.contexts.len()]);
        for detail in profile.runs.iter().filter(|run| !run.is_in_bursts()).map(|run| &run.detail) {
            for trend in &detail.trends {
                let found = contexts.get(&trend.context).zip(detail.growth(&trend.live_bytes));
                let Some((&(index, context), Growth { bytes_per_second, live_bytes })) = found else { continue };
                if !std::mem::replace(&mut grows[index], true) {
                    let (context, rate) = (printable(&context_name(profile, context)), rate(bytes_per_second));
                    growing.push(Grower {
                        context,
                        bytes_per_second,
                        rate,
                        live_bytes,
                        trend: trend.live_bytes.clone(),
                    });
                }
            }
        }
        growing.sort_by(|a, b| b.bytes_per_second.total_cmp(&a.bytes_per_second));
        growing.truncate(MOST_ROWS);

        let steady = profile.contexts.iter().zip(grows).filter(|(it, grows)| !grows && it.usage.bytes_at_end > 0);
        let mut by_name: BTreeMap<String, (u64, u64)> = BTreeMap::new();
        for (context, _) in steady.filter(|_| !profile.is_from_bursts()) {
            let sum = by_name.entry(context_name(profile, context)).or_default();
            *sum = (sum.0.saturating_add(context.usage.bytes_at_end), sum.1.saturating_add(context.usage.live_at_end));
        }
        let holder = |(name, (bytes, blocks)): (String, _)| Holder { context: printable(&name), bytes, blocks };
        let mut alive_at_end: Vec<_> = by_name.into_iter().map(holder).collect();
        alive_at_end.sort_by_key(|holder| Reverse(holder.bytes));
        alive_at_end.truncate(MOST_ROWS);
        Self { growing, alive_at_end }
    }
}

fn rate(bytes_per_second: f64) -> String {
    match bytes_per_second < 10_240.0 {
        true => format!("{} an hour", bytes((bytes_per_second * 3600.0) as u64)),
        false => format!("{} a second", bytes(bytes_per_second as u64)),
    }
}
