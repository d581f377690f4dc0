//! The one allocator of a process. `libheapfit.so` gives these functions their C and C++ names.

mod background;
mod binding;
mod contexts;
mod debug;
mod fast;
mod fork;
mod general;
mod introspect;
pub mod layout;
mod role;
mod sites;
mod startup;
mod stats;
mod system;
mod terms;
mod thread;

pub use background::{interrupt_background_thread, without_background_thread};
pub use binding::{free_either, prepare_to_load, realloc_either};
pub use fast::{allocate_aligned, calloc, free, malloc, realloc};
pub use general::usable_size;
pub use introspect::{Usage, print_usage, trim, usage};
pub use role::serves;
pub use sites::{Caller, forget_sites, has_site_pools_in};
pub use startup::{finish, start};
pub use terms::{note_limit, set_locked, set_map_threshold, set_parameter, set_retain};

use crate::{
    slabs::{ClassTable, Rights, Shared},
    spans::PageMap,
    sync::Lock,
};
use core::{
    cell::UnsafeCell,
    mem::{self, MaybeUninit},
    sync::atomic::{
        AtomicBool,
        Ordering::{Acquire, Release},
    },
};

// The fast paths read these two at fixed addresses, also before start-up.
// SAFETY: a zeroed map is an empty one.
pub static MAP: PageMap = unsafe { mem::zeroed() };
// SAFETY: the table holds only numbers.
pub static CLASS_TABLE: ClassTable = unsafe { mem::zeroed() };

struct Process {
    shared: Shared,
    sites: Option<sites::Sites>,
    contexts: Option<contexts::Contexts>,
    /// What a thread's fast paths may do.
    rights: Rights,
    quarantine: Option<Lock<debug::Quarantine>>,
    stats: Option<stats::Stats>,
    prefault_large: usize,
    grow_by: usize,
    /// Whether the next allocator serves what no pool takes.
    falls_back: bool,
}

struct Once {
    ready: AtomicBool,
    process: UnsafeCell<MaybeUninit<Process>>,
}

// SAFETY: the process is written once, before `ready`. Its parts say for themselves how threads share them.
unsafe impl Sync for Once {}

static PROCESS: Once = Once { ready: AtomicBool::new(false), process: UnsafeCell::new(MaybeUninit::uninit()) };

impl Once {
    #[inline(always)]
    fn get(&'static self) -> Option<&'static Process> {
        // SAFETY: `ready` is set after the write.
        self.ready.load(Acquire).then(|| unsafe { self.assume_ready() })
    }

    /// # Safety
    /// Start-up has succeeded, as it has if the calling thread has a heap.
    #[inline(always)]
    unsafe fn assume_ready(&'static self) -> &'static Process {
        // SAFETY: the caller's promise.
        unsafe { (*self.process.get()).assume_init_ref() }
    }

    /// # Safety
    /// This is called at most once.
    unsafe fn set(&'static self, process: Process) -> &'static Process {
        // SAFETY: no one reads the cell before `ready`.
        let process = unsafe { (*self.process.get()).write(process) };
        self.ready.store(true, Release);
        process
    }
}
