//! Made-up recordings, real ones, and ways to look into their profiles.

use heapfit::{
    capture::event::{BlockAddress, Event, Origin, ProcessId, Request, ReturnAddress, Sink, ThreadId, Time},
    profile::{self, Builder, Context, LocationId, Profile, Site, Usage},
    symbols::Search,
};
use heapfit_testkit::{Scratch, root, succeed};
use std::{path::PathBuf, process::Command};

/// A made-up event stream. Change `at` to change who calls, and when.
pub struct Script {
    builder: Builder,
    pub at: Origin,
}

impl Script {
    pub fn new() -> Self {
        Self { builder: Builder::default(), at: Origin { process: ProcessId(1), thread: ThreadId(1), time: Time(0) } }
    }

    pub fn send(&mut self, event: Event<'_>) {
        self.builder.event(event);
    }

    pub fn wait(&mut self, nanoseconds: u64) {
        self.at.time.0 += nanoseconds;
    }

    pub fn malloc(&mut self, site: u64, size: u64, block: u64) {
        self.send(Event::Allocated { origin: self.at, request: request(site, size), block: Some(BlockAddress(block)) });
    }

    pub fn free(&mut self, block: u64) {
        self.send(Event::Freed { origin: self.at, block: BlockAddress(block) });
    }

    pub fn realloc(&mut self, site: u64, old: u64, size: u64, new: Option<u64>) {
        self.send(Event::Resizing { origin: self.at, block: BlockAddress(old) });
        self.send(Event::Resized { origin: self.at, request: request(site, size), block: new.map(BlockAddress) });
    }

    /// The profile, as it comes back from a file.
    pub fn finish(self) -> Profile {
        let built = self.builder.finish("script", &Search::default());
        let loaded = profile::decode(&*profile::encode(&built).unwrap()).unwrap();
        assert!(built == loaded);
        loaded
    }
}

pub fn request(site: u64, size: u64) -> Request<'static> {
    Request { size, alignment: 0, site: ReturnAddress(site), stack: None }
}

pub fn fixture() -> PathBuf {
    root().join("tests/profile/fixtures/version-1.heapfit")
}

pub fn compile(scratch: &Scratch, source: &str, name: &str, flags: &[&str]) -> PathBuf {
    scratch.compile(&format!("profile/programs/{source}"), name, flags)
}

/// Records the command with the preload back end into `app.heapfit`.
pub fn recording(scratch: &Scratch, command: &[&str]) -> Command {
    let mut heapfit = scratch.heapfit();
    heapfit.args(["record", "--backend", "preload", "-o", "app.heapfit", "--"]).args(command);
    heapfit
}

pub fn recorded(scratch: &Scratch) -> Profile {
    profile::load(&scratch.path("app.heapfit")).unwrap()
}

pub fn record(scratch: &Scratch, command: &[&str]) -> Profile {
    succeed(&mut recording(scratch, command));
    recorded(scratch)
}

#[track_caller]
pub fn of_size(profile: &Profile, size: u64) -> &Usage {
    &profile.sizes.iter().find(|row| row.size == size).unwrap_or_else(|| panic!("no block has {size} bytes")).usage
}

#[track_caller]
pub fn site_of_size(profile: &Profile, size: u64) -> &Site {
    profile.sites.iter().find(|site| site.sizes.iter().any(|row| row.size == size)).expect("a site has that size")
}

#[track_caller]
pub fn context_of_size(profile: &Profile, size: u64) -> &Context {
    let has_size = |context: &&Context| context.sizes.iter().any(|row| row.0 == size);
    profile.contexts.iter().find(has_size).expect("a context has that size")
}

/// Those that have names, inlined ones too.
pub fn functions<'a>(profile: &'a Profile, stack: &[LocationId]) -> Vec<&'a str> {
    let frames = stack.iter().flat_map(|id| &profile.locations[id.0 as usize].frames);
    frames.filter_map(|frame| frame.function.as_deref()).collect()
}

/// A fixed seed, so that a property test gives the same result every time.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
