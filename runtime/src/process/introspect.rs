//! What stands behind `malloc_trim`, `mallinfo2` and `malloc_stats`, and the checks and statistics at exit.

use super::{debug, role, startup, state::PROCESS, system, thread};
use crate::{os::text::say, slabs::Heap};

#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// The address space for slabs and spans.
    pub reserved: usize,
    /// The part of it in blocks that are in use. Free blocks in other threads' slabs count as used.
    pub used: usize,
    /// The part that `trim` would give back.
    pub releasable: usize,
    pub mapped_blocks: usize,
    pub mapped_bytes: usize,
}

pub fn usage() -> Usage {
    let Some(process) = PROCESS.get() else { return Usage::default() };
    let unused = thread::with_heap(process, Heap::unused_bytes).unwrap_or(0);
    let (ledger, kept) = (process.shared.spans.ledger.lock(), process.shared.kept_bytes());
    Usage {
        reserved: ledger.reserved(),
        used: ledger.used.saturating_sub(ledger.mappings.bytes + kept + unused).min(ledger.reserved()),
        releasable: ledger.dirty() + kept,
        mapped_blocks: ledger.mappings.count,
        mapped_bytes: ledger.mappings.bytes,
    }
}

pub fn print_usage() {
    let Usage { reserved, used, releasable, mapped_blocks, mapped_bytes } = usage();
    say(format_args!("system bytes     = {:10}", reserved + mapped_bytes));
    say(format_args!("in use bytes     = {:10}", used + mapped_bytes));
    say(format_args!("releasable bytes = {releasable:10}"));
    say(format_args!("mapped blocks    = {mapped_blocks:10}"));
    say(format_args!("mapped bytes     = {mapped_bytes:10}"));
}

/// Gives all free memory back to the OS. True if there was any.
pub fn trim() -> bool {
    let Some(process) = PROCESS.get() else { return false };
    if let Some(quarantine) = &process.quarantine {
        super::debug::empty_quarantine(process, quarantine);
    }
    let ours = thread::with_heap(process, Heap::trim) == Some(true);
    (process.falls_back && system::trim()) || ours
}

/// For the library's destructor. The allocator keeps working afterwards.
pub fn finish() {
    let Some(process) = PROCESS.get() else { return };
    if let Some(quarantine) = &process.quarantine {
        debug::empty_quarantine(process, quarantine);
    }
    startup::explain_absence(process.stats.is_some());
    if let Some(stats) = process.stats.as_ref().filter(|_| role::serves()) {
        stats.print(&process.shared, process.sites.as_ref(), process.contexts.is_some());
    }
}
