//! Announcing a process's code as it changes.

use crate::capture::{
    event::{Event, ProcessId, ReturnAddress, Sink},
    maps::{self, Files, Region},
};
use std::time::{Duration, Instant};

/// Generated code is in no file, so its calls would otherwise have the mappings read over and over.
const BETWEEN_SEARCHES: Duration = Duration::from_millis(100);

#[derive(Clone, Default)]
pub struct Code {
    announced: Vec<Region>,
    last_search: Option<Instant>,
    /// With the pause until the next.
    last_refresh: Option<(Instant, Duration)>,
}

impl Code {
    /// Whether the mappings could be read.
    pub fn refresh(&mut self, process: ProcessId, files: &mut Files, sink: &mut dyn Sink) -> bool {
        let Some(regions) = maps::regions(process).ok().filter(|regions| !regions.is_empty()) else { return false };
        for region in regions.iter().filter(|region| !self.announced.contains(region)) {
            sink.event(Event::Mapped { process, mapping: files.mapping(process, region) });
        }
        self.announced = regions;
        true
    }

    /// A sampled process is seldom in the recorder while it loads a library, so it may not say so.
    pub fn keep_fresh(&mut self, process: ProcessId, files: &mut Files, sink: &mut dyn Sink) {
        if self.last_refresh.is_none_or(|(time, pause)| time.elapsed() > pause) {
            let start = Instant::now();
            self.refresh(process, files, sink);
            let longer = self.last_refresh.map_or(Duration::ZERO, |(_, pause)| (pause * 2).min(BETWEEN_SEARCHES * 10));
            self.last_refresh = Some((start, longer.max(start.elapsed() * 100)));
        }
    }

    /// Looks for code that was mapped without the loader.
    pub fn cover(&mut self, site: ReturnAddress, process: ProcessId, files: &mut Files, sink: &mut dyn Sink) {
        let region = self.announced.get(self.announced.partition_point(|region| region.addresses.end < site.0));
        if region.is_none_or(|region| region.addresses.start >= site.0)
            && self.last_search.is_none_or(|last| last.elapsed() > BETWEEN_SEARCHES)
        {
            self.last_search = Some(Instant::now());
            self.refresh(process, files, sink);
        }
    }
}
