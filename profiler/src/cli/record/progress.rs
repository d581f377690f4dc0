//! A recording as the user sees it: its progress on a terminal, and its warnings.

use super::{bypass::BypassWatch, say};
use crate::{
    capture::{
        Backend,
        event::{Event, Sink},
    },
    host::text,
    profile::{Builder, Profile},
    symbols::Search,
};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressState, ProgressStyle};
use std::{
    fmt::Write,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

/// Builds the profile, and counts aloud. Nothing is drawn unless standard error is a terminal.
pub struct Progress {
    builder: Builder,
    seen: Arc<AtomicU64>,
    line: ProgressBar,
    /// It starts after the command, since a first thread changes the signal actions that a child inherits.
    bypass: Option<BypassWatch>,
}

impl Progress {
    pub fn new() -> Self {
        let seen = Arc::new(AtomicU64::new(0));
        let shown = seen.clone();
        let count = move |_: &ProgressState, out: &mut dyn Write| _ = out.write_str(&text::count(shown.load(Relaxed)));
        let style = ProgressStyle::with_template("heapfit: {seen} allocations seen in {elapsed}");
        let style = style.expect("the template is valid").with_key("seen", count);
        let line = ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr()).with_style(style);
        Self { builder: Builder::default(), seen, line: line.with_finish(ProgressFinish::AndClear), bypass: None }
    }

    /// What says which back end records, on which `terms`, and why not the others, and then starts the drawing.
    pub fn announcer(&self, terms: String) -> impl FnOnce(Backend, &[(Backend, anyhow::Error)]) + use<> {
        let line = self.line.clone();
        move |backend, refusals| {
            refusals.iter().for_each(|(backend, reason)| say(&format!("not using {backend}: {reason:#}")));
            say(&format!("recording with {backend}{terms}"));
            if !line.is_hidden() {
                line.enable_steady_tick(Duration::from_millis(250));
            }
        }
    }

    /// Prints any warnings. `from_start` says that the recording began with the program.
    pub fn finish(self, backend: Backend, from_start: bool) -> Profile {
        self.line.finish_and_clear();
        let mut profile = self.builder.finish(&backend.to_string(), &Search::from_environment(Vec::new()));
        let unseen = self.bypass.map(|watch| watch.warnings(&profile, from_start)).unwrap_or_default();
        profile.runs.iter_mut().for_each(|run| run.warnings.extend(unseen.clone()));
        for warning in profile.runs.iter().flat_map(|run| &run.warnings) {
            say(&format!("warning: {}", text::printable(warning)));
        }
        if profile.lost_events > 0 {
            let lost = text::count(profile.lost_events);
            say(&format!(
                "warning: {lost} events were lost, so counts are too low; was heapfit stopped, or starved of CPU?"
            ));
        }
        if profile.allocations == 0 {
            say("warning: no allocations were seen; the program was idle, or does not use malloc");
        }
        profile
    }
}

impl Sink for Progress {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Allocated { .. } | Event::Resized { .. } => self.seen.store(self.seen.load(Relaxed) + 1, Relaxed),
            Event::Image { process, .. } | Event::Forked { child: process, .. } => {
                self.bypass.get_or_insert_with(BypassWatch::start).tell(process, true)
            }
            Event::Exited { process, .. } => self.bypass.get_or_insert_with(BypassWatch::start).tell(process, false),
            _ => {}
        }
        self.builder.event(event);
    }
}
