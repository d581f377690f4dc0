//! A profile on one screen: the findings, then the heaviest sizes and contexts.

use super::{
    caveats::caveats,
    findings::Analysis,
    measures::{
        Weight, bands, block_size, commonest_size, count_if_known, duration_ns, live_if_known, median_lifetime,
        most_resident, percent, share, total,
    },
    names::{calls, innermost, programs},
    terminal::{Column, Screen, Sheet, Style},
    view::{Frames, View},
};
use crate::{
    host::text::{bytes, count, nanoseconds},
    profile::{Context, Profile, SizeUsage, Usage},
};
use heapfit_config::Config;

/// Rows in each table, where the screen has room.
pub(super) const DEFAULT_TOP: usize = 10;

/// `config` gives the tuned figure for rounding. Without `top`, the tables shrink until the report fits the screen.
pub fn report(profile: &Profile, config: &Config, weight: Weight, top: Option<usize>, screen: Screen) -> String {
    report_with(Frames::Own, profile, config, weight, top, screen)
}

pub(crate) fn report_with(
    frames: Frames,
    profile: &Profile,
    config: &Config,
    weight: Weight,
    top: Option<usize>,
    screen: Screen,
) -> String {
    let view = View::new(profile, frames);
    let (head, profile) = (head(&view, config, screen), &*view.shown);
    if profile.allocations == 0 {
        return head;
    }
    let most = top.unwrap_or(DEFAULT_TOP);
    let sizes = weight.heaviest(&profile.sizes, |row| &row.usage, Some(most));
    let contexts = weight.heaviest(&profile.contexts, |context| &context.usage, Some(most));
    let whole = total(profile, |usage| weight.of(usage));
    let part = |usage: &Usage| share(weight.of(usage), whole);
    let with = |size_rows: usize, context_rows: usize| {
        let mut sheet = Sheet::new(screen);
        size_table(&mut sheet, profile, &sizes[..size_rows.min(sizes.len())], part);
        context_table(&mut sheet, profile, &contexts[..context_rows.min(contexts.len())], part);
        head.clone() + &sheet.finish()
    };
    let Some(rows) = screen.rows.filter(|_| top.is_none()) else { return with(most, most) };
    let mut shorter = (3..=most).rev().flat_map(|top| [(top, top), (top, top - 1)]).map(|(a, b)| with(a, b));
    shorter.find(|report| report.lines().count() < rows).unwrap_or_else(|| with(2, 1))
}

fn head(view: &View, config: &Config, screen: Screen) -> String {
    let (profile, mut sheet) = (view.whole, Sheet::new(screen));
    let about = if profile.is_estimate() { "about " } else { "" };
    let calls = match profile.has_totals() {
        true => format!("{about}{} allocations and {} frees", count(profile.allocations), count(profile.frees)),
        false => "shares of the allocations".into(),
    };
    let runs = if profile.runs.len() > 1 { format!(" of {} runs", profile.runs.len()) } else { String::new() };
    let peak = match profile.is_from_bursts() {
        true => most_resident(profile).map_or(String::new(), |most| format!(", RSS up to {}", bytes(most))),
        false => format!(", peak {}", bytes(profile.peak_bytes)),
    };
    let title = format!("{}: {calls} in {}{runs}{peak}", programs(profile), nanoseconds(duration_ns(profile)));
    sheet.paragraph(Style::Strong, &title);
    for finding in Analysis::of(view, config).findings {
        sheet.labelled(finding.topic, &finding.text);
    }
    for caveat in caveats(profile) {
        sheet.paragraph(if caveat.serious { Style::Warning } else { Style::Faint }, &caveat.text);
    }
    sheet.finish()
}

fn size_table(sheet: &mut Sheet, profile: &Profile, rows: &[&SizeUsage], part: impl Fn(&Usage) -> f64) {
    const COLUMNS: [Column; 8] = [
        Column::number("Size", 0),
        Column::number("Count", 0),
        Column::number("Share", 1),
        Column::chart("", 4),
        Column::number("Peak live", 2),
        Column::number("At peak", 5),
        Column::number("Median life", 1),
        Column::chart("µs ms s  ∞", 3),
    ];
    let longest = rows.first().map_or(0.0, |row| part(&row.usage));
    let row = |&SizeUsage { size, ref usage }: &SizeUsage| {
        vec![
            block_size(size),
            count_if_known(profile, usage.count),
            percent(part(usage)),
            bar(part(usage) / longest),
            live_if_known(profile, count(usage.peak_live)),
            live_if_known(profile, bytes(usage.bytes_at_peak)),
            median_lifetime(usage),
            sparkline(&bands(usage)),
        ]
    };
    sheet.gap();
    sheet.table(&COLUMNS, rows.iter().copied().map(row));
}

fn context_table(sheet: &mut Sheet, profile: &Profile, rows: &[&Context], part: impl Fn(&Usage) -> f64) {
    const COLUMNS: [Column; 6] = [
        Column::number("Count", 0),
        Column::number("Share", 1),
        Column::number("Size", 2),
        Column::number("At peak", 4),
        Column::number("Median life", 3),
        Column::words("Context", 0),
    ];
    let row = |context: &Context| {
        let usage = &context.usage;
        let cells = vec![
            format!("{}{}", if context.samples < usage.count { "~" } else { "" }, count_if_known(profile, usage.count)),
            percent(part(usage)),
            commonest_size(context.sizes.iter().copied()),
            live_if_known(profile, bytes(usage.bytes_at_peak)),
            median_lifetime(usage),
            innermost(profile, context.stack[0]).brief(),
        ];
        let callers = context.stack.iter().flat_map(|&id| calls(profile, id)).skip(1);
        (cells, callers.map(|call| format!("← {}", call.brief())).collect())
    };
    sheet.gap();
    sheet.table_with_trails(&COLUMNS, rows.iter().copied().map(row));
}

fn bar(length: f64) -> String {
    let eighths = (length * 80.0).round() as usize;
    "█".repeat(eighths / 8) + ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8]
}

fn sparkline(counts: &[u64]) -> String {
    let highest = counts.iter().copied().max().unwrap_or(0);
    let level = |&count: &u64| [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇'][(share(count, highest) * 7.0).ceil() as usize];
    counts.iter().map(level).collect()
}
