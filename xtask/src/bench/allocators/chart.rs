//! The real programs' geometric means as an SVG bar chart.

use super::rounds::Row;

const FONT: &str = r#"font-family="sans-serif" font-size="13""#;
const LABELS: f64 = 140.0;
const PANEL: f64 = 320.0;
const LONGEST_BAR: f64 = 260.0;
const TOP: f64 = 44.0;
const LINE: f64 = 24.0;

pub fn draw(rows: &[Row]) -> String {
    let mean = Row::mean(rows);
    let bottom = TOP + LINE * mean.costs.len() as f64;
    let (width, height) = (LABELS + 2.0 * PANEL, bottom + 30.0);
    let scale = LONGEST_BAR / mean.costs.iter().map(|(_, cost)| cost.time.max(cost.memory)).fold(1.0, f64::max);
    let panels = [LABELS, LABELS + PANEL];

    let mut parts = vec![
        text(panels[0], 28.0, r#"font-weight="bold""#, "Time"),
        text(panels[1], 28.0, r#"font-weight="bold""#, "Peak RSS"),
    ];
    for (index, (entrant, cost)) in mean.costs.iter().enumerate() {
        let y = TOP + LINE * index as f64;
        let (prefix, colour) = if entrant.is_peer { ("", "#9aa5b1") } else { ("heapfit, ", "#1f6feb") };
        parts.push(text(LABELS - 10.0, y + 13.0, r#"text-anchor="end""#, &format!("{prefix}{}", entrant.name)));
        for (x, value) in panels.into_iter().zip([cost.time, cost.memory]) {
            let length = value * scale;
            parts.push(format!(r#"<rect x="{x}" y="{y}" width="{length:.1}" height="17" fill="{colour}"/>"#));
            parts.push(text(x + length + 6.0, y + 13.0, "", &format!("{value:.2}")));
        }
    }
    let legend = format!("Geometric means over {} programs, against glibc. Shorter is better.", rows.len());
    parts.push(text(LABELS, bottom + 16.0, r##"fill="#57606a""##, &legend));
    document(width, height, &parts)
}

pub fn text(x: f64, y: f64, style: &str, text: &str) -> String {
    format!(r#"<text x="{x:.0}" y="{y}" {style}>{text}</text>"#)
}

pub fn document(width: f64, height: f64, parts: &[String]) -> String {
    let start = format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" {FONT}>"#);
    format!("{start}\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}\n</svg>\n", parts.join("\n"))
}
