//! A recording as the user sees it: its progress on a terminal, and its warnings.

use super::{bypass::BypassWatch, snapshots::Snapshots};
use crate::{
    capture::{
        Backend,
        event::{Event, Note, Sink},
    },
    host::text,
    profile::{Builder, Profile},
    symbols::Search,
};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressState, ProgressStyle};
use std::{
    cell::Cell,
    fmt::Write,
    io::Write as _,
    rc::Rc,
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
    snapshots: Option<Snapshots>,
    backend: Rc<Cell<Option<Backend>>>,
    /// Whether the probing back ends meet a process that runs already.
    attaches: bool,
}

impl Progress {
    pub fn new(attaches: bool) -> Self {
        let seen = Arc::new(AtomicU64::new(0));
        let shown = seen.clone();
        let count = move |_: &ProgressState, out: &mut dyn Write| _ = out.write_str(&text::count(shown.load(Relaxed)));
        let style = ProgressStyle::with_template("heapfit: {seen} allocations seen in {elapsed}");
        let style = style.expect("the template is valid").with_key("seen", count);
        let line = ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr()).with_style(style);
        Self {
            builder: Builder::watching(),
            seen,
            line: line.with_finish(ProgressFinish::AndClear),
            bypass: None,
            snapshots: None,
            backend: Rc::default(),
            attaches,
        }
    }

    pub(super) fn saving(self, snapshots: Option<Snapshots>) -> Self {
        Self { snapshots, ..self }
    }

    /// What says which back end records, on which `terms`, and why not the others, and then starts the drawing.
    pub fn announcer(&self, terms: String) -> impl FnOnce(Backend, &[(Backend, anyhow::Error)]) + use<> {
        let (line, chosen) = (self.line.clone(), self.backend.clone());
        move |backend, refusals| {
            chosen.set(Some(backend));
            refusals.iter().for_each(|(backend, reason)| say(&format!("not using {backend}: {reason:#}")));
            say(&format!("recording with {backend}{terms}"));
            if !line.is_hidden() {
                line.enable_steady_tick(Duration::from_millis(250));
            }
        }
    }

    /// Prints any warnings.
    pub fn finish(self, backend: Backend) -> Profile {
        self.line.finish_and_clear();
        self.snapshots.and_then(Snapshots::finish).into_iter().for_each(|failure| say(&format!("warning: {failure}")));
        let from_start = backend == Backend::Preload || !self.attaches;
        let mut profile = profile_of(self.builder, backend, from_start);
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
        if profile.allocations == 0 && profile.sampling().is_some() {
            say("warning: no block was sampled; record for longer, or lower --sample");
        } else if profile.allocations == 0 {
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

    fn note(&mut self, note: Note) {
        self.builder.note(note);
        if let (Note::Tick { time }, Some(snapshots), Some(backend)) = (note, &mut self.snapshots, self.backend.get()) {
            snapshots.tick(|| {
                self.builder.event(Event::Paused { time });
                profile_of(std::mem::take(&mut self.builder), backend, backend == Backend::Preload || !self.attaches)
            });
        }
    }
}

fn profile_of(builder: Builder, backend: Backend, from_start: bool) -> Profile {
    let mut profile = builder.finish(&backend.to_string(), &Search::from_environment(Vec::new()));
    // Blocks from before the recording would pass for free memory.
    for detail in profile.runs.iter_mut().map(|run| &mut run.detail).filter(|_| !from_start) {
        detail.at_peak.iter_mut().chain(&mut detail.at_end).for_each(|census| census.pages = None);
    }
    profile
}

/// Unlike `eprintln`, survives a terminal that has hung up.
pub(super) fn say(words: &str) {
    let _ = writeln!(std::io::stderr(), "heapfit: {words}");
}
