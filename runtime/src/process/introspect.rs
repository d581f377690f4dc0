//! What stands behind `malloc_trim`, `mallinfo2`, `malloc_stats` and `mallopt`.

use super::{PROCESS, startup, system, thread};
use crate::os::text::say;
use heapfit_config::limits::MAP_THRESHOLD;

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
    let unused = thread::heap().map_or(0, |heap| heap.unused_bytes());
    let central = process.shared.central.lock();
    let spans = &central.spans;
    Usage {
        reserved: spans.reserved(),
        used: spans.used.saturating_sub(spans.mappings.bytes + central.kept_bytes + unused),
        releasable: spans.dirty() + central.kept_bytes,
        mapped_blocks: spans.mappings.count,
        mapped_bytes: spans.mappings.bytes,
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
    if let Some(heap) = thread::heap() {
        heap.tidy();
    }
    process.shared.attend_to_all();
    let ours = process.shared.central.lock().trim();
    (process.falls_back && system::trim()) || ours
}

pub fn set_retain(bytes: usize) {
    if let Some(process) = startup::process() {
        process.shared.central.lock().spans.retain = bytes;
    }
}

pub fn set_map_threshold(bytes: usize) {
    if let Some(process) = startup::process() {
        process.shared.central.lock().spans.mappings.threshold = bytes.max(*MAP_THRESHOLD.start() as usize);
    }
}
