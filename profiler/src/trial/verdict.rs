//! A trial's outcome in words.

use super::{Entry, Estimate, Metric, Results};

impl Results {
    /// How one allocator did against another, such as "25% less time and 10% more memory than glibc". `None` unless
    /// both have figures.
    pub fn contrast(&self, name: &str, other: &str) -> Option<String> {
        self.get(name)?.entry.contrast(&self.get(other)?.entry, other)
    }

    /// The allocators that the runs cannot tell from `name` in this metric.
    pub fn level_with(&self, name: &str, metric: Metric) -> Vec<&str> {
        let Some(ours) = self.get(name) else { return Vec::new() };
        let others = self.allocators.iter().filter(|other| other.name() != name);
        let level = others.filter(|other| ours.entry.ratio(&other.entry, metric).is_some_and(Estimate::within_noise));
        level.map(|other| other.name()).collect()
    }

    /// A line each for the fastest, the leanest and the balanced allocator, and then the conclusion. One that is drawn
    /// for a goal stands alone.
    pub fn verdict(&self) -> Vec<String> {
        match &self.conclusion {
            None => self.winners(),
            Some(conclusion) if conclusion.goal.is_some() => conclusion.lines.clone(),
            Some(conclusion) => [self.winners(), conclusion.lines.clone()].concat(),
        }
    }

    fn winners(&self) -> Vec<String> {
        let baseline = self.allocators[0].name();
        let line = |title: &str, name: &str, metric: Option<Metric>| {
            let mut line = format!("{title}: {name}");
            if let Some(contrast) = self.contrast(name, baseline).filter(|_| name != baseline) {
                line += &format!(" ({contrast})");
            }
            let level = metric.map(|metric| self.level_with(name, metric)).unwrap_or_default();
            if !level.is_empty() {
                line += &format!("; its lead over {} is within noise", level.join(", "));
            }
            line + "."
        };
        vec![
            line("Fastest", &self.fastest, Some(Metric::Seconds)),
            line("Leanest", &self.leanest, Some(Metric::PeakRss)),
            line("Balanced", &self.balanced, None),
        ]
    }
}

impl Entry {
    /// As `Results::contrast`, with `other` as the name of `theirs`.
    pub(super) fn contrast(&self, theirs: &Self, other: &str) -> Option<String> {
        if self.estimate(Metric::SettledRss).is_some() {
            return self.contrast_of_servers(theirs, other);
        }
        let time = difference(self.ratio(theirs, Metric::Seconds)?);
        let memory = difference(self.ratio(theirs, Metric::PeakRss)?);
        let over_time = self.ratio(theirs, Metric::MeanRss)?;
        let stands_out = (over_time.value / self.ratio(theirs, Metric::PeakRss)?.value).ln().abs() > 0.1;
        let over_time =
            difference(over_time).filter(|_| stands_out).map(|mean| format!("; {mean} memory on average over the run"));
        let contrast = match (time, memory) {
            (Some(time), Some(memory)) => format!("{time} time and {memory} memory than {other}"),
            (Some(time), None) => format!("{time} time than {other}, memory within noise"),
            (None, Some(memory)) => format!("{memory} memory than {other}, time within noise"),
            (None, None) => format!("time and memory within noise of {other}"),
        };
        Some(contrast + &over_time.unwrap_or_default())
    }

    fn contrast_of_servers(&self, theirs: &Self, other: &str) -> Option<String> {
        let figures = [
            (Metric::SettledRss, "memory once settled"),
            (Metric::MeanRss, "memory on average"),
            (Metric::PeakRss, "memory at the peak"),
            (Metric::CpuSeconds, "CPU time"),
            (Metric::Seconds, "time for the load"),
        ];
        let mut differences = Vec::new();
        for (metric, name) in figures {
            differences.extend(difference(self.ratio(theirs, metric)?).map(|amount| format!("{amount} {name}")));
        }
        Some(match differences.len() {
            0 => format!("time and memory within noise of {other}"),
            count if count == figures.len() => format!("{} than {other}", differences.join(", ")),
            _ => format!("{} than {other}; the rest is within noise", differences.join(", ")),
        })
    }
}

fn difference(ratio: Estimate) -> Option<String> {
    let direction = if ratio.value < 1.0 { "less" } else { "more" };
    (!ratio.within_noise()).then(|| format!("{:.0}% {direction}", (ratio.value - 1.0).abs() * 100.0))
}
