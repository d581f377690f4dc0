//! The breakpoints in one process's memory. Each is written in one piece, so they go in and out while its threads run.

use super::{arch::BREAKPOINT, wire::Breakpoint};
use crate::capture::{event::ProcessId, maps::proc_folder};
use heapfit_probes::{Action, MOST_STRING_PAGES, PAGE, Probe};
use rustc_hash::FxHashMap;
use std::{fs::File, os::unix::fs::FileExt};

/// Which breakpoints are in the code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Armed {
    All,
    LoaderOnly,
    None,
}

pub struct Space {
    /// `None` when the process has ended, or runs a program that this user may not read.
    memory: Option<File>,
    /// Those that are switched off stay listed, since a thread may have hit one just before.
    breakpoints: FxHashMap<u64, Breakpoint>,
}

impl Space {
    pub fn open(process: u32) -> Self {
        let memory = File::options().read(true).write(true).open(proc_folder(ProcessId(process)).join("mem")).ok();
        Self { memory, breakpoints: FxHashMap::default() }
    }

    /// The space of a child that has a copy of this one, or shares it.
    pub fn fork(&self, child: u32) -> Self {
        Self { breakpoints: self.breakpoints.clone(), ..Self::open(child) }
    }

    pub fn breakpoint(&self, address: u64) -> Option<Breakpoint> {
        self.breakpoints.get(&address).copied()
    }

    /// Tells whether all could be placed: an instruction that differs from the file's is a debugger's or a profiler's.
    pub fn replace(&mut self, wanted: Vec<Breakpoint>, armed: Armed) -> bool {
        let is_free = |it: &Breakpoint| {
            self.breakpoint(it.address).is_some() || self.covered(it.address) == Some(it.instruction.covered)
        };
        let placed: FxHashMap<_, _> = wanted.iter().filter(|it| is_free(it)).map(|it| (it.address, *it)).collect();
        let complete = placed.len() == wanted.len();
        self.breakpoints.values().filter(|it| !placed.contains_key(&it.address)).for_each(|it| _ = self.set(it, false));
        self.breakpoints = placed;
        self.arm(armed) && complete
    }

    /// Tells whether every write succeeded.
    pub fn arm(&self, armed: Armed) -> bool {
        let failed = self.breakpoints.values().filter(|breakpoint| {
            let is_loader = Probe(breakpoint.probe).is(Action::Loader);
            !self.set(breakpoint, armed == Armed::All || armed == Armed::LoaderOnly && is_loader)
        });
        failed.count() == 0
    }

    /// Leaves alone code that is neither of the two that it should be.
    pub fn set(&self, breakpoint: &Breakpoint, on: bool) -> bool {
        let original = breakpoint.instruction.covered;
        let (old, new) = if on { (original, BREAKPOINT) } else { (BREAKPOINT, original) };
        self.covered(breakpoint.address) != Some(old)
            || self.memory.as_ref().is_some_and(|memory| memory.write_all_at(&new, breakpoint.address).is_ok())
    }

    /// Reads as much as there is, and gives its length.
    pub fn read(&self, address: u64, into: &mut [u8]) -> usize {
        self.memory.as_ref().and_then(|memory| memory.read_at(into, address).ok()).unwrap_or(0)
    }

    fn covered(&self, address: u64) -> Option<[u8; BREAKPOINT.len()]> {
        let mut bytes = BREAKPOINT;
        (self.read(address, &mut bytes) == bytes.len()).then_some(bytes)
    }

    /// Of the string at `address`, up to `most`.
    pub fn string_length(&self, address: u64, most: u64) -> u64 {
        let (mut letters, mut length, most) = ([0; 512], 0, most.min((MOST_STRING_PAGES * PAGE) as u64));
        while length < most {
            let read = self.read(address.wrapping_add(length), &mut letters);
            let found = letters[..read].iter().take_while(|&&letter| letter != 0).count();
            length += found as u64;
            if found < letters.len() {
                break;
            }
        }
        length.min(most)
    }
}
