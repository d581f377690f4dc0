//! Finding the allocator in a mapped file, and choosing the instructions to probe.

mod arch;
mod elf;
mod flow;
mod names;

pub use arch::{Effect, Instruction, WrapperFrame};
pub use names::may_throw;

use flow::Place;
use heapfit_probes::{Action, Probe};
use object::Object;
use rustc_hash::FxHashMap;
use std::{
    collections::{BTreeMap, HashSet},
    fs::File,
    ops::Range,
    path::Path,
};

/// What one file holds of interest. Addresses are offsets in the file.
#[derive(Debug, Default)]
pub struct Module {
    functions: Vec<Function>,
    /// What the dynamic loader calls for debuggers, before and after it changes the set of libraries.
    pub loader: Option<Point>,
    /// The return addresses inside `operator new`, each with its frame.
    pub wrappers: FxHashMap<u64, WrapperFrame>,
    /// The code of glibc's allocator. When a thread ends, it calls `free` on the blocks in the thread's cache, which
    /// the program has freed already.
    pub internals: Range<u64>,
}

#[derive(Debug)]
struct Function {
    action: Action,
    first: Place,
    cheap: Option<Place>,
    returns: Vec<Place>,
}

/// How a back end wants its probes placed.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    pub cheap: bool,
    /// Return probes swap the return address for a trampoline. Without them, and on whatever can throw, the `ret`
    /// instructions are probed.
    pub return_probes: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub offset: u64,
    pub probe: Probe,
    /// `None` where the instruction has to be single-stepped.
    pub instruction: Option<Instruction>,
    pub has_return_probe: bool,
}

impl Module {
    /// Anything but an ELF file for this processor holds nothing.
    pub fn scan(file: &File, path: &Path) -> Self {
        // SAFETY: the file is another process's code, which is not written to while it runs.
        let bytes = unsafe { memmap2::Mmap::map(file) };
        let file = bytes.as_ref().ok().and_then(|bytes| object::File::parse(&**bytes).ok());
        let file = file.filter(|file| file.architecture() == arch::ARCHITECTURE);
        // Before 2.32 glibc's loader exports the small allocator that it starts with.
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_loader = name.starts_with("ld-linux") || name.starts_with("ld-2.");
        file.map(|file| Self::read(&file, is_loader)).unwrap_or_default()
    }

    fn read(file: &object::File<'_>, is_loader: bool) -> Self {
        let (named, mut module) = (elf::functions(file), Self::default());
        if named.is_empty() {
            return module;
        }
        let code = elf::code(file);
        let in_file = |place: Place| Some(Place { address: elf::file_offset(file, place.address)?, ..place });
        let in_c = || named.values().flatten().filter(|(name, _)| !name.starts_with("_Z")).map(|(_, it)| it.action);
        let allocates = |action| !matches!(action, Action::Free | Action::Loader);
        let is_allocator = !is_loader && in_c().any(allocates) && in_c().any(|action| action == Action::Free);
        let entries: HashSet<u64> = named.keys().copied().collect();
        module.internals = is_allocator.then(|| elf::glibc_allocator(file)).flatten().unwrap_or_default();

        for (&entry, names) in &named {
            // Where `operator new` and `malloc` are one function, it can throw.
            let (_, signature) = *names.iter().find(|(_, it)| may_throw(it.action)).unwrap_or(&names[0]);
            let (action, flow) = (signature.action, code.walk(entry));
            let cheap = code.cheap_place(entry, signature.arguments, &flow).and_then(in_file);
            let cheap = cheap.filter(|place| place.depth <= Probe::MOST_DEPTH && place.depth % 8 == 0);
            if may_throw(action) {
                let calls = flow.calls.iter().filter_map(|(&at, &frame)| Some((elf::file_offset(file, at)?, frame)));
                module.wrappers.extend(calls);
            }
            // These need no probes of their own where they only pass the call on.
            let is_front = may_throw(action) || names.iter().all(|(name, _)| name.starts_with("_Zd"));
            let passes_on = is_front && code.only_passes_on(entry, &entries);
            if action == Action::Loader {
                module.loader = cheap.map(|place| point(place, action));
            } else if is_allocator
                && !passes_on
                && (action != Action::Reallocarray || cheap.is_some())
                && let Some(first) = in_file(code.first_place(entry, signature.arguments))
            {
                let returns = flow.returns.iter().filter(|_| action != Action::Free);
                let returns =
                    returns.filter_map(|(&address, &result)| in_file(code.place(address, [result; 3]))).collect();
                module.functions.push(Function { action, first, cheap, returns });
            }
        }
        module
    }

    pub fn has_allocator(&self) -> bool {
        !self.functions.is_empty()
    }

    /// At most one for each instruction.
    pub fn points(&self, placement: Placement) -> Vec<Point> {
        let mut points = BTreeMap::new();
        for function in &self.functions {
            let returns = function.action != Action::Free;
            let has_return_probe = returns && placement.return_probes && !may_throw(function.action);
            // A return probe expects the return address on top of the stack.
            let cheap = function.cheap.filter(|place| placement.cheap && (place.depth == 0 || !has_return_probe));
            let entry = Point { has_return_probe, ..point(cheap.unwrap_or(function.first), function.action) };
            points.insert(entry.offset, entry);
            for &place in function.returns.iter().filter(|_| !has_return_probe) {
                points.entry(place.address).or_insert(point(place, Action::Return));
            }
        }
        points.into_values().collect()
    }
}

fn point(place: Place, action: Action) -> Point {
    let probe = Probe::new(action, place.registers, place.depth, place.address as u16);
    Point { offset: place.address, probe, instruction: place.instruction, has_return_probe: false }
}
