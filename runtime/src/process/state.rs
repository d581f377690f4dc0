//! All that the process's threads share.

use super::{contexts::Contexts, quarantine::Quarantine, sites::Sites, stats::Stats};
use crate::{
    slabs::{Rights, Shared},
    sync::Lock,
};
use core::{
    cell::UnsafeCell,
    mem::MaybeUninit,
    sync::atomic::{
        AtomicBool,
        Ordering::{Acquire, Release},
    },
};

pub(super) struct Process {
    pub shared: Shared,
    pub sites: Option<Sites>,
    pub contexts: Option<Contexts>,
    /// What a thread's fast paths may do.
    pub rights: Rights,
    pub quarantine: Option<Lock<Quarantine>>,
    pub stats: Option<Stats>,
    pub prefault_large: usize,
    pub grow_by: usize,
    /// Whether the next allocator serves what no pool takes.
    pub falls_back: bool,
}

pub(super) struct Once {
    ready: AtomicBool,
    process: UnsafeCell<MaybeUninit<Process>>,
}

// SAFETY: the process is written once, before `ready`. Its parts say for themselves how threads share them.
unsafe impl Sync for Once {}

pub(super) static PROCESS: Once =
    Once { ready: AtomicBool::new(false), process: UnsafeCell::new(MaybeUninit::uninit()) };

impl Once {
    #[inline(always)]
    pub fn get(&'static self) -> Option<&'static Process> {
        // SAFETY: `ready` is set after the write.
        self.ready.load(Acquire).then(|| unsafe { self.assume_ready() })
    }

    /// # Safety
    /// Start-up has succeeded, as it has if the calling thread has a heap.
    #[inline(always)]
    pub unsafe fn assume_ready(&'static self) -> &'static Process {
        // SAFETY: the caller's promise.
        unsafe { (*self.process.get()).assume_init_ref() }
    }

    /// # Safety
    /// This is called at most once.
    pub unsafe fn set(&'static self, process: Process) -> &'static Process {
        // SAFETY: no one reads the cell before `ready`.
        let process = unsafe { (*self.process.get()).write(process) };
        self.ready.store(true, Release);
        process
    }
}

/// The changes to symbol tables that have been made, or found impossible.
pub(super) struct Rebinding {
    pub withdrawal: bool,
    pub takers: bool,
    pub makers: bool,
}

pub(super) static REBINDING: Lock<Rebinding> = Lock::new(Rebinding { withdrawal: false, takers: false, makers: false });
