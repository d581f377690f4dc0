//! Each service's RSS over time, as an SVG with a panel for each.

use super::{EAGER_JEMALLOC, MIMALLOC_3, Service, TRIMMED_GLIBC, TUNED, watch::SETTLING};
use crate::bench::allocators::chart::{document, text};
use crate::bench::entrants::UNTUNED;

const LINES: [(&str, &str, f64); 5] = [
    (TRIMMED_GLIBC, "#9aa5b1", 1.2),
    (MIMALLOC_3, "#bf8700", 1.2),
    (EAGER_JEMALLOC, "#cf222e", 1.2),
    (UNTUNED, "#79b8ff", 1.6),
    (TUNED, "#0550ae", 2.2),
];
const COLUMNS: usize = 4;
const PANEL: (f64, f64) = (240.0, 180.0);
const PLOT: (f64, f64) = (190.0, 120.0);
const FAINT: &str = r##"fill="#57606a" font-size="11""##;

pub fn draw(services: &[Service]) -> String {
    let bottom = PANEL.1 * services.len().div_ceil(COLUMNS) as f64;
    let mut parts = Vec::new();
    for (index, service) in services.iter().enumerate() {
        let (left, top) = (PANEL.0 * (index % COLUMNS) as f64 + 40.0, PANEL.1 * (index / COLUMNS) as f64 + 32.0);
        let trace = |name: &str| {
            service.traces.iter().filter(|(own, _)| own == name).flat_map(|(_, it)| &it.0).collect::<Vec<_>>()
        };
        let points = || LINES.iter().flat_map(|(name, ..)| trace(name));
        let (start, most) =
            points().fold((0.0f64, 1.0f64), |(start, most), &(time, bytes)| (start.min(time), most.max(bytes)));
        let end = SETTLING.as_secs_f64();
        let (x, y) = (
            |time: f64| left + (time - start) / (end - start) * PLOT.0,
            |bytes: f64| top + (1.0 - bytes / most) * PLOT.1,
        );
        parts.push(text(left, top - 10.0, r#"font-weight="bold""#, &service.name));
        parts.push(format!(
            r##"<path d="M{left} {top}v{}h{}M{:.0} {top}v{0}" fill="none" stroke="#d0d7de"/>"##,
            PLOT.1,
            PLOT.0,
            x(0.0)
        ));
        for bytes in [0.0, most] {
            let label = format!("{:.0}", bytes / f64::from(1 << 20));
            parts.push(text(left - 4.0, y(bytes) + 4.0, &format!(r#"{FAINT} text-anchor="end""#), &label));
        }
        for time in [0.0, end] {
            parts.push(text(x(time), y(0.0) + 14.0, &format!(r#"{FAINT} text-anchor="middle""#), &format!("{time} s")));
        }
        for (name, colour, width) in LINES {
            let mut corners =
                Vec::from_iter(trace(name).iter().map(|&&(time, bytes)| (x(time).round(), y(bytes).round())));
            // A level stretch needs only its ends.
            corners = Vec::from_iter(corners.chunk_by(|a, b| a.1 == b.1).flat_map(|run| [run[0], run[run.len() - 1]]));
            corners.dedup();
            let corners = Vec::from_iter(corners.iter().map(|(x, y)| format!("{x},{y}"))).join(" ");
            parts.push(format!(
                r#"<polyline points="{corners}" fill="none" stroke="{colour}" stroke-width="{width}"/>"#
            ));
        }
    }
    for (index, (name, colour, width)) in LINES.into_iter().enumerate() {
        let (x, prefix) =
            (40.0 + 170.0 * index as f64, if [UNTUNED, TUNED].contains(&name) { "heapfit, " } else { "" });
        parts.push(format!(r#"<path d="M{x} {}h24" stroke="{colour}" stroke-width="{width}"/>"#, bottom + 10.0));
        parts.push(text(x + 30.0, bottom + 14.0, "", &format!("{prefix}{name}")));
    }
    parts.push(text(40.0, bottom + 36.0, FAINT, "Anonymous RSS in MiB, by the seconds since the last burst ended."));
    document(PANEL.0 * COLUMNS as f64 + 10.0, bottom + 48.0, &parts)
}
