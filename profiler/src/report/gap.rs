//! Why a process's resident memory is larger than its live bytes, and how much of that a config would recover.

use super::{measures::share, names::context_name, view::View, waste::Classes};
use crate::{
    host::text::{bytes, printable},
    profile::{Census, PageCensus},
    tune,
};
use heapfit_config::Config;
use serde::Serialize;
use std::{cmp::Reverse, collections::BTreeMap};

const MOST_PINNERS: usize = 8;

/// Of the largest process.
#[derive(Default, Serialize)]
pub(super) struct Gaps {
    pub at_peak: Option<Gap>,
    pub at_end: Option<Gap>,
}

#[derive(Serialize)]
pub(super) struct Gap {
    time_ns: u64,
    pub resident_bytes: u64,
    /// They add up to `resident_bytes`.
    parts: Vec<Part>,
    /// Live bytes that are not resident, and so in no part.
    untouched_bytes: u64,
    pub pinners: Vec<Pinner>,
    /// A prediction. `None` where the pages were not looked at.
    pub recoverable_bytes: Option<u64>,
}

#[derive(Serialize)]
struct Part {
    kind: &'static str,
    label: &'static str,
    bytes: u64,
}

#[derive(Serialize)]
pub(super) struct Pinner {
    pub context: String,
    pub bytes: u64,
}

impl Gaps {
    pub fn of(view: &View, config: &Config) -> Self {
        let details = view.shown.runs.iter().filter(|run| !run.is_in_bursts()).map(|run| &run.detail);
        let Some(detail) = details.max_by_key(|it| it.at_peak.as_ref().map(|census| census.resident)) else {
            return Self::default();
        };
        let loss = share(Classes::of(config).waste(view.whole).bytes_at_peak, view.whole.peak_bytes);
        // Free pages go back when a program is quiet, which its peak is not.
        let gap = |census: &Census, releases: bool| {
            let saving = |pages: &PageCensus| {
                let released = || pages.kept + (pages.pinned as f64 * tune::unpinned_share(view.whole, config)) as u64;
                pages.rounding.saturating_sub((census.live as f64 * loss) as u64)
                    + if releases { released() } else { 0 }
            };
            Gap::of(view, census, census.pages.as_ref().map(saving))
        };
        Self {
            at_peak: detail.at_peak.as_ref().map(|census| gap(census, false)),
            at_end: detail.at_end.as_ref().map(|census| gap(census, config.background_thread)),
        }
    }
}

impl Gap {
    fn of(view: &View, census: &Census, recoverable_bytes: Option<u64>) -> Self {
        let mut left = census.resident;
        let mut part = |kind, label, most: u64| {
            let bytes = most.min(left);
            left -= bytes;
            Part { kind, label, bytes }
        };
        let files = part("files", "code and files", census.files);
        let untouched_bytes = census.pages.as_ref().map_or(0, |pages| pages.untouched);
        let mut parts = vec![part("live", "live", census.live.saturating_sub(untouched_bytes))];
        match &census.pages {
            Some(pages) => parts.extend([
                part("rounding", "rounding", pages.rounding),
                part("pinned", "pinned by survivors", pages.pinned),
                part("kept", "free but kept", pages.kept),
                part("other", "not from malloc", u64::MAX),
            ]),
            None => parts.push(part("unexplained", "that only an exact recording from the start explains", u64::MAX)),
        }
        parts.push(files);

        let contexts = view.shown.contexts_by_fingerprint();
        let mut by_name: BTreeMap<String, u64> = BTreeMap::new();
        for (context, bytes) in census.pages.iter().flat_map(|pages| &pages.pinners) {
            if let Some((_, context)) = contexts.get(context) {
                *by_name.entry(printable(&context_name(&view.shown, context))).or_default() += bytes;
            }
        }
        let mut pinners: Vec<_> = by_name.into_iter().map(|(context, bytes)| Pinner { context, bytes }).collect();
        pinners.sort_by_key(|pinner| Reverse(pinner.bytes));
        pinners.truncate(MOST_PINNERS);
        Self {
            time_ns: census.time_ns,
            resident_bytes: census.resident,
            parts,
            untouched_bytes,
            pinners,
            recoverable_bytes,
        }
    }

    /// Leaves out the parts below a fiftieth.
    pub fn sentence(&self) -> String {
        let parts = self.parts.iter().filter(|part| part.kind == "live" || part.bytes >= self.resident_bytes / 50);
        let parts: Vec<_> = parts.map(|part| format!("{} {}", bytes(part.bytes), part.label)).collect();
        format!("{}: {}", bytes(self.resident_bytes), parts.join(", "))
    }
}
