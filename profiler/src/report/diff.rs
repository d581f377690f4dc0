//! What moved between two profiles, and whether a config for the older one still fits.

use super::{
    caveats::{Caveat, caveats},
    measures::{UNKNOWN, Weight, block_size, percent, share, total},
    names::{calls, file_name},
    terminal::{Column, Screen, Sheet, Style},
    text::DEFAULT_TOP,
    view::{Frames, View},
    waste::Classes,
};
use crate::{
    host::{
        sites,
        text::{bytes, count},
    },
    profile::{Authorship, Profile, Site, Usage},
};
use heapfit_config::{Config, limits::BLOCK_SIZE};
use serde::Serialize;
use std::collections::BTreeMap;

/// A config is stale once this part of the allocations has moved,
const STALE_SHIFT: f64 = 0.2;
/// or its classes lose this much more of the requested bytes.
const STALE_WASTE: f64 = 0.05;

#[derive(Serialize)]
pub struct Diff {
    version: u32,
    stale: bool,
    /// Why the config is stale.
    reasons: Vec<String>,
    /// The part of the allocations that would have to change size, or site, to turn one profile into the other.
    size_shift: f64,
    site_shift: f64,
    old: Side,
    new: Side,
    /// The largest move first.
    sizes: Vec<SizeMove>,
    sites: Vec<SiteMove>,
    /// The same by the user's own frames.
    own_sites: Vec<SiteMove>,
    /// Those whose live bytes at the end differ, the largest rise first.
    alive: Vec<SiteMove>,
}

#[derive(Serialize)]
struct Side {
    allocations: u64,
    peak_bytes: u64,
    lost_events: u64,
    estimated: bool,
    has_totals: bool,
    /// `None` for bursts, which do not see the live heap.
    bytes_at_end: Option<u64>,
    caveats: Vec<Caveat>,
}

#[derive(Serialize)]
struct SizeMove {
    size: u64,
    #[serde(flatten)]
    change: Change,
}

#[derive(Serialize)]
struct SiteMove {
    site: String,
    #[serde(flatten)]
    change: Change,
}

#[derive(Clone, Copy, Default, Serialize)]
struct Change {
    old: Amount,
    new: Amount,
}

#[derive(Clone, Copy, Default, Serialize)]
struct Amount {
    count: u64,
    bytes_at_peak: u64,
    bytes_at_end: u64,
    /// Of the whole profile, by the chosen weight.
    share: f64,
}

impl Change {
    fn rise(&self) -> i128 {
        i128::from(self.new.bytes_at_end) - i128::from(self.old.bytes_at_end)
    }

    fn points(&self) -> f64 {
        (self.new.share - self.old.share) * 100.0
    }
}

impl Diff {
    /// `config` is the one in use, which was tuned on `old`.
    pub fn new(old: &Profile, new: &Profile, config: &Config, weight: Weight, top: Option<usize>) -> Self {
        Self::with(Frames::Own, [old, new], config, weight, top)
    }

    pub(crate) fn with(
        frames: Frames,
        [old, new]: [&Profile; 2],
        config: &Config,
        weight: Weight,
        top: Option<usize>,
    ) -> Self {
        let sizes = |weight, key: fn(u64) -> u64| {
            changes([old, new], weight, |profile| profile.sizes.iter().map(|row| (key(row.size), &row.usage)).collect())
        };
        let sites = |profiles, weight| {
            changes(profiles, weight, |profile| profile.sites.iter().map(|s| (name(profile, s), &s.usage)).collect())
        };
        let [old_authorship, new_authorship] = Authorship::of_all([old, new]);
        let views = [View::with(old, old_authorship, frames), View::with(new, new_authorship, frames)];
        let own_sites = sites(views.each_ref().map(|view| &*view.shown), weight);
        let knows_heap = !old.is_from_bursts() && !new.is_from_bursts();
        let mut alive: Vec<_> =
            own_sites.iter().filter(|(_, change)| knows_heap && change.rise() != 0).cloned().collect();
        alive.sort_by_key(|(_, change)| -change.rise());
        let (size_shift, site_shift) = (shift(&sizes(Weight::Count, class)), shift(&sites([old, new], Weight::Count)));
        let reasons = reasons(old, new, config, size_shift, site_shift);
        let top = top.unwrap_or(usize::MAX);
        let moved_sizes = sizes(weight, |size| size).into_iter().take(top);
        let rows =
            |moves: Vec<_>| moves.into_iter().take(top).map(|(site, change)| SiteMove { site, change }).collect();
        Self {
            version: 1,
            stale: !reasons.is_empty(),
            reasons,
            size_shift,
            site_shift,
            old: Side::of(old),
            new: Side::of(new),
            sizes: moved_sizes.map(|(size, change)| SizeMove { size, change }).collect(),
            sites: rows(sites([old, new], weight)),
            own_sites: rows(own_sites),
            alive: rows(alive),
        }
    }

    pub fn json(&self) -> String {
        serde_json::to_string(self).expect("every key is a string") + "\n"
    }

    pub fn text(&self, top: Option<usize>, screen: Screen) -> String {
        let mut sheet = Sheet::new(screen);
        if self.stale {
            sheet.paragraph(Style::Strong, &format!("The config is stale: {}. Tune again.", self.reasons.join("; ")));
        } else {
            sheet.paragraph(Style::Strong, "The config still fits.");
        }
        let (old, new) = (&self.old, &self.new);
        if old.has_totals && new.has_totals {
            sheet.labelled("Allocations", &format!("{} → {}", count(old.allocations), count(new.allocations)));
        }
        if let Some((before, after)) = old.bytes_at_end.zip(new.bytes_at_end) {
            sheet.labelled("Peak", &format!("{} → {}", bytes(old.peak_bytes), bytes(new.peak_bytes)));
            sheet.labelled("Alive at end", &format!("{} → {}", bytes(before), bytes(after)));
        }
        let (by_size, by_site) = (percent(self.size_shift), percent(self.site_shift));
        sheet.labelled("Moved", &format!("{by_size} of allocations by size, {by_site} by site"));
        for (which, side) in [("Old", old), ("New", new)] {
            for caveat in &side.caveats {
                let style = if caveat.serious { Style::Warning } else { Style::Faint };
                sheet.paragraph(style, &format!("{which}: {}", caveat.text));
            }
        }
        let top = top.unwrap_or(DEFAULT_TOP);
        if !self.alive.is_empty() {
            let row = |SiteMove { site, change }: &SiteMove| {
                let sign = if change.rise() < 0 { '-' } else { '+' };
                let (before, after) = (change.old.bytes_at_end, change.new.bytes_at_end);
                vec![
                    format!("{sign}{}", bytes(after.abs_diff(before))),
                    format!("{} → {}", bytes(before), bytes(after)),
                    site.clone(),
                ]
            };
            let columns = [Column::number("Change", 0), Column::number("Alive at end", 1), Column::words("Site", 0)];
            sheet.gap();
            sheet.table(&columns, self.alive.iter().take(top).map(row));
        }
        moves(
            &mut sheet,
            [old, new],
            "Size",
            self.sizes.iter().take(top).map(|row| (block_size(row.size), row.change)),
        );
        moves(
            &mut sheet,
            [old, new],
            "Site",
            self.own_sites.iter().take(top).map(|row| (row.site.clone(), row.change)),
        );
        sheet.finish()
    }
}

impl Side {
    fn of(profile: &Profile) -> Self {
        let &Profile { allocations, peak_bytes, lost_events, .. } = profile;
        Self {
            allocations,
            peak_bytes,
            lost_events,
            estimated: profile.is_estimate(),
            has_totals: profile.has_totals(),
            bytes_at_end: (!profile.is_from_bursts()).then(|| total(profile, |usage| usage.bytes_at_end)),
            caveats: caveats(profile),
        }
    }
}

fn moves(sheet: &mut Sheet, sides: [&Side; 2], title: &'static str, rows: impl Iterator<Item = (String, Change)>) {
    let columns = [
        Column::number("Points", 0),
        Column::number("Old", 1),
        Column::number("New", 1),
        Column::number("Count", 2),
        Column::number("At peak", 3),
        Column::words(title, 0),
    ];
    let row = |(name, change): (String, Change)| {
        let Change { old, new } = change;
        vec![
            format!("{:+.1}", change.points()),
            percent(old.share),
            percent(new.share),
            if sides.iter().all(|side| side.has_totals) {
                format!("{} → {}", count(old.count), count(new.count))
            } else {
                UNKNOWN.into()
            },
            if sides.iter().all(|side| side.bytes_at_end.is_some()) {
                format!("{} → {}", bytes(old.bytes_at_peak), bytes(new.bytes_at_peak))
            } else {
                UNKNOWN.into()
            },
            name,
        ]
    };
    let moved = |(_, change): &(String, Change)| change.points() != 0.0 || change.old.count != change.new.count;
    let rows: Vec<_> = rows.filter(moved).map(row).collect();
    sheet.gap();
    if rows.is_empty() {
        sheet.paragraph(Style::Plain, &format!("No {} moved.", title.to_lowercase()));
    } else {
        sheet.table(&columns, rows);
    }
}

/// Both profiles' amounts for each key, the largest move first.
fn changes<K: Ord>(
    profiles: [&Profile; 2],
    weight: Weight,
    rows: impl for<'a> Fn(&'a Profile) -> Vec<(K, &'a Usage)>,
) -> Vec<(K, Change)> {
    let mut changes: BTreeMap<K, Change> = BTreeMap::new();
    for (profile, is_new) in profiles.into_iter().zip([false, true]) {
        let whole = total(profile, |usage| weight.of(usage));
        for (key, usage) in rows(profile) {
            let change = changes.entry(key).or_default();
            let amount = if is_new { &mut change.new } else { &mut change.old };
            amount.count += usage.count;
            amount.bytes_at_peak += usage.bytes_at_peak;
            amount.bytes_at_end += usage.bytes_at_end;
            amount.share += share(weight.of(usage), whole);
        }
    }
    let mut changes = Vec::from_iter(changes);
    changes.sort_by(|(_, a), (_, b)| b.points().abs().total_cmp(&a.points().abs()));
    changes
}

fn shift<K>(changes: &[(K, Change)]) -> f64 {
    changes.iter().fold(0.0, |sum, (_, change)| sum + change.points().abs()) / 200.0
}

/// Sizes that no config tells apart count as one.
fn class(size: u64) -> u64 {
    if size <= u64::from(*BLOCK_SIZE.end()) { size.next_multiple_of(16) } else { u64::MAX }
}

/// Leaves out lines and offsets where there is a name, so that a site is recognised in a rebuilt program.
fn name(profile: &Profile, site: &Site) -> String {
    calls(profile, site.location).map(|call| call.function()).collect::<Vec<_>>().join(" in ")
}

fn reasons(old: &Profile, new: &Profile, config: &Config, size_shift: f64, site_shift: f64) -> Vec<String> {
    let mut reasons = Vec::new();
    if size_shift >= STALE_SHIFT {
        reasons.push(format!("{} of allocations moved to other sizes", percent(size_shift)));
    }
    let [before, after] = [old, new].map(|profile| Classes::of(config).waste(profile).share_at_peak);
    if after - before >= STALE_WASTE {
        reasons.push(format!("its loss to rounding rose from {} to {}", percent(before), percent(after)));
    }
    let modules = sites::modules(config);
    if !modules.is_empty() && site_shift >= STALE_SHIFT {
        reasons.push(format!("{} of allocations moved to other sites", percent(site_shift)));
    }
    for (module, build_id) in modules {
        let mut builds = new.modules.iter().filter(|loaded| file_name(&loaded.path) == module).peekable();
        if builds.peek().is_some() && !builds.any(|loaded| loaded.build_id.starts_with(build_id)) {
            reasons.push(format!("{module} was rebuilt, so its sites no longer match"));
        }
    }
    reasons
}
