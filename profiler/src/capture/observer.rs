//! What the two probing back ends share: the followed processes, their code, and the way from a hit to an event.

use super::{
    allocators::{Module, WrapperFrame},
    budget::Tally,
    calls::{Calls, SiteKind, Sites},
    event::{CODE_BITS, Event, ProcessId, Sink, Time},
    maps::{self, FileId, Files, Region},
    queue::Queue,
};
use crate::host::text::printable;
use heapfit_probes::{Action, Probe, Record};
use nix::time::{ClockId, clock_gettime};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use std::{
    fs::File,
    ops::Range,
    path::{Path, PathBuf},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

pub fn now() -> u64 {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(0, |time| Duration::from(time).as_nanos() as u64)
}

/// Something that happened to a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// It was attached to, or has called `exec`, perhaps from another thread than its main one.
    Image {
        new_main_thread: bool,
    },
    Forked {
        parent: u32,
    },
    /// Its code may have changed.
    Loaded,
    Exited,
}

/// A mapping of code, and what is in it.
#[derive(Clone)]
pub struct Loaded {
    pub region: Region,
    pub file: Option<Arc<File>>,
    pub module: Rc<Module>,
}

impl Loaded {
    fn offset_of(&self, address: u64) -> u64 {
        address - self.region.addresses.start + self.region.file_offset
    }

    pub fn address_of(&self, offset: u64) -> Option<u64> {
        let address = self.region.addresses.start.checked_add(offset.checked_sub(self.region.file_offset)?)?;
        self.region.addresses.contains(&address).then_some(address)
    }
}

/// A process's code, ascending.
#[derive(Clone, Default)]
struct Layout(Vec<Loaded>);

impl Layout {
    fn find(&self, address: u64) -> Option<&Loaded> {
        let index = self.0.partition_point(|code| code.region.addresses.end <= address);
        self.0.get(index).filter(|code| code.region.addresses.contains(&address))
    }

    fn has_allocator(&self) -> bool {
        self.0.iter().any(|code| code.module.has_allocator())
    }
}

impl Sites for Layout {
    fn wrapper_frame(&self, address: u64) -> Option<WrapperFrame> {
        let code = self.find(address)?;
        code.module.wrappers.get(&code.offset_of(address)).copied()
    }

    fn kind(&self, address: u64) -> SiteKind {
        match self.find(address) {
            Some(code) if code.module.internals.contains(&code.offset_of(address)) => SiteKind::Internal,
            Some(code) if code.module.has_allocator() => SiteKind::BesideAllocator,
            Some(_) => SiteKind::Program,
            None => SiteKind::Unknown,
        }
    }
}

#[derive(Default)]
struct Process {
    executable: PathBuf,
    layout: Layout,
    calls: Calls,
    /// Pages with call sites that were looked for in vain since the last scan: a JIT compiler's code.
    searched: FxHashSet<u64>,
}

pub struct Observer<'a> {
    pub queue: Queue<'a>,
    /// Hits at other times fall while probes are going in or coming out, when only some of them are there.
    pub window: Range<u64>,
    /// On a budget, the hits within the window and those outside it.
    pub tallies: Option<[Tally; 2]>,
    /// Nothing reports changes as they happen, so a call from unknown code is a reason to look.
    pub unannounced: bool,
    /// The ring's count of drops, as last read.
    pub drops: u32,
    processes: FxHashMap<ProcessId, Process>,
    files: Files,
    modules: FxHashMap<FileId, Rc<Module>>,
}

impl<'a> Observer<'a> {
    pub fn new(sink: &'a mut dyn Sink, on_budget: bool) -> Self {
        Self {
            queue: Queue::new(sink, on_budget),
            window: 0..u64::MAX,
            tallies: on_budget.then(Default::default),
            unannounced: false,
            drops: 0,
            processes: FxHashMap::default(),
            files: Files::default(),
            modules: FxHashMap::default(),
        }
    }

    pub fn processes(&self) -> Vec<ProcessId> {
        self.processes.keys().copied().collect()
    }

    pub fn follows(&self, process: ProcessId) -> bool {
        self.processes.contains_key(&process)
    }

    pub fn code(&self, process: ProcessId) -> &[Loaded] {
        self.processes.get(&process).map_or(&[], |process| &process.layout.0)
    }

    pub fn warn(&mut self, warning: String) {
        self.queue.event(Event::Warning(warning));
    }

    /// Takes a record and the stack bytes after it, and gives the record's time.
    pub fn hit(&mut self, bytes: &[u8]) -> u64 {
        let Some((record, stack)) = Record::split(bytes) else { return 0 };
        let (probe, counts) = (Probe(record.probe), self.window.contains(&record.time));
        let id = ProcessId(probe.process());
        if let Some([within, outside]) = &mut self.tallies {
            if counts { within } else { outside }.add(&record);
        }
        if self.unannounced
            && !probe.is(Action::Return)
            && let Some(site) = stack.first_chunk().map(|bytes| u64::from_ne_bytes(*bytes) & CODE_BITS)
            && let Some(process) = self.processes.get_mut(&id)
            && process.layout.find(site).is_none()
            && process.searched.insert(site >> 12)
        {
            self.scan(id);
        }
        if counts && let Some(process) = self.processes.get_mut(&id) {
            process.calls.record(&record, stack, &process.layout, &mut self.queue);
        }
        record.time
    }

    /// The probes are off, so no unfinished call will be seen to return.
    pub fn forget_calls(&mut self) {
        self.processes.values_mut().for_each(|process| process.calls.clear(self.drops, &mut self.queue));
    }

    pub fn apply(&mut self, id: ProcessId, change: Change) {
        match change {
            Change::Image { .. } => {
                self.retire(id);
                let executable = maps::executable(id).unwrap_or_default();
                self.queue.event(Event::Image { process: id, time: Time(now()), executable: executable.clone() });
                self.processes.insert(id, Process { executable, ..Process::default() });
                self.scan(id);
            }
            Change::Forked { parent } => {
                let Some(Process { executable, layout, .. }) = self.processes.get(&ProcessId(parent)) else { return };
                let child = Process { executable: executable.clone(), layout: layout.clone(), ..Process::default() };
                self.processes.insert(id, child);
                self.queue.event(Event::Forked { parent: ProcessId(parent), child: id });
            }
            Change::Loaded => {
                self.processes.entry(id).and_modify(|process| process.searched.clear());
                self.scan(id);
            }
            Change::Exited => {
                self.retire(id);
                self.queue.event(Event::Exited { process: id, time: Time(now()) });
            }
        }
    }

    /// Why the process's allocations cannot be seen, if they cannot.
    pub fn blindness(&self, id: ProcessId) -> Option<String> {
        let process = self.processes.get(&id).filter(|process| !process.layout.has_allocator())?;
        Some(format!(
            "no allocator was found in {}: if it is static and stripped, record a build that has its symbols; \
             programs for another kind of processor, and Go programs without cgo, cannot be recorded",
            printable(&process.executable.to_string_lossy())
        ))
    }

    fn retire(&mut self, id: ProcessId) {
        if let Some(warning) = self.blindness(id) {
            self.warn(warning);
        }
        if let Some(mut process) = self.processes.remove(&id) {
            process.calls.clear(self.drops, &mut self.queue);
        }
    }

    /// Reads the process's mappings, and announces the new ones.
    fn scan(&mut self, id: ProcessId) {
        let regions = maps::regions(id).unwrap_or_default();
        let Some(process) = self.processes.get_mut(&id).filter(|_| !regions.is_empty()) else { return };
        let mut program = process.layout.0.iter().filter(|code| code.region.path == process.executable).peekable();
        let stays = |code: &Loaded| regions.iter().any(|region| region.same_place(&code.region));
        if self.unannounced && program.peek().is_some() && !program.any(stays) {
            return self.apply(id, Change::Image { new_main_thread: false });
        }
        let (before, executable) = (std::mem::take(&mut process.layout), process.executable.clone());
        let layout = regions.into_iter().map(|region| {
            let known = before.find(region.addresses.start).filter(|code| code.region.same_place(&region));
            known.cloned().unwrap_or_else(|| self.load(id, region, &executable))
        });
        let layout = Layout(layout.collect());
        self.processes.entry(id).and_modify(|process| process.layout = layout);
    }

    fn load(&mut self, process: ProcessId, region: Region, executable: &Path) -> Loaded {
        let mapping = self.files.mapping(process, &region);
        let file = mapping.file.clone();
        self.queue.event(Event::Mapped { process, mapping });
        let Some(opened) = &file else {
            let path = printable(&region.path.to_string_lossy());
            self.warn(format!("cannot open {path}, so an allocator in it goes unseen; root can open a deleted file"));
            return Loaded { region, file, module: Rc::default() };
        };
        let module = self.modules.entry(region.file).or_insert_with(|| Rc::new(Module::scan(opened, &region.path)));
        if module.has_allocator() && region.path == *executable {
            self.queue.event(Event::BuiltInAllocator { executable: executable.to_owned() });
        }
        Loaded { region, file, module: module.clone() }
    }
}
