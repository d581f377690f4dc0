//! The line that shows a recording's progress on a terminal.

use crate::{
    capture::event::{Event, Sink},
    host::text,
    profile::Builder,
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
}

impl Progress {
    pub fn new() -> Self {
        let seen = Arc::new(AtomicU64::new(0));
        let shown = seen.clone();
        let count = move |_: &ProgressState, out: &mut dyn Write| _ = out.write_str(&text::count(shown.load(Relaxed)));
        let style = ProgressStyle::with_template("heapfit: {seen} allocations seen in {elapsed}");
        let style = style.expect("the template is valid").with_key("seen", count);
        let line = ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr()).with_style(style);
        Self { builder: Builder::default(), seen, line: line.with_finish(ProgressFinish::AndClear) }
    }

    /// What starts the drawing, once the back end has had its say.
    pub fn starter(&self) -> impl FnOnce() + use<> {
        let line = self.line.clone();
        move || {
            if !line.is_hidden() {
                line.enable_steady_tick(Duration::from_millis(250));
            }
        }
    }

    pub fn finish(self) -> Builder {
        self.line.finish_and_clear();
        self.builder
    }
}

impl Sink for Progress {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        if matches!(event, Event::Allocated { .. } | Event::Resized { .. }) {
            self.seen.store(self.seen.load(Relaxed) + 1, Relaxed);
        }
        self.builder.event(event);
    }
}
