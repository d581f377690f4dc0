//! One progress bar for all of a trial's runs, and the time that is left for them.

use crate::host::text::printable;
use indicatif::{ProgressBar, ProgressFinish, ProgressState, ProgressStyle};
use std::{
    fmt::Write,
    time::{Duration, Instant},
};

/// Nothing is drawn until runs are announced, or unless standard error is a terminal.
#[derive(Debug, Default)]
pub(crate) struct Progress {
    bar: Option<ProgressBar>,
    /// The runs that are expected after those announced.
    pub later: usize,
    pub deadline: Option<Instant>,
    /// What a run takes, with a server's start and stop. It follows the latest runs.
    pace: Duration,
}

impl Progress {
    /// Says how many runs the present stage still has.
    pub fn announce(&mut self, runs: usize) {
        let runs = (runs + self.later).min(self.affordable().max(runs));
        let left = self.pace.as_secs_f64();
        let bar = self.bar.get_or_insert_with(|| ProgressBar::no_length().with_finish(ProgressFinish::AndClear));
        let time_left = move |state: &ProgressState, out: &mut dyn Write| {
            let seconds = left * state.len().unwrap_or(0).saturating_sub(state.pos()) as f64;
            _ = write!(out, "{}", humantime::format_duration(Duration::from_secs(seconds.ceil() as u64)));
        };
        let style = ProgressStyle::with_template("{bar:20} run {pos}/{len}, at most about {left} left: {wide_msg}");
        bar.set_style(style.expect("the template is valid").with_key("left", time_left));
        bar.set_length(bar.position() + runs as u64);
    }

    /// Shows and times one run.
    pub fn during<T>(&mut self, name: &str, run: impl FnOnce() -> T) -> T {
        self.bar.iter().for_each(|bar| bar.set_message(printable(name)));
        let start = Instant::now();
        let outcome = run();
        self.pace = if self.pace.is_zero() { start.elapsed() } else { (self.pace * 3 + start.elapsed()) / 4 };
        self.bar.iter().for_each(|bar| bar.inc(1));
        outcome
    }

    pub fn say(&self, words: &str) {
        let print = || eprintln!("heapfit: {words}");
        self.bar.as_ref().map_or_else(print, |bar| bar.suspend(print));
    }

    pub fn pace(&self) -> Duration {
        self.pace
    }

    pub fn time_left(&self) -> Option<Duration> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    /// How many more runs end before the deadline.
    pub fn affordable(&self) -> usize {
        self.time_left().map_or(usize::MAX, |left| left.div_duration_f64(self.pace) as usize)
    }
}
