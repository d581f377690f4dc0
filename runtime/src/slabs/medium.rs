//! Medium blocks: those up to 1 MiB that are too large or too strictly aligned for a size class.
//!
//! As a rule the span heap serves them, which wastes nothing and takes a process-wide lock. A thread that replaces blocks
//! of one size thousands of times a second gets them from a bin instead, as slabs of one block, for a step of the clock.

use super::{bin::Moment, classes::BinId, heap::Heap};
use crate::os;
use core::sync::atomic::Ordering::Relaxed;

/// A bin takes over after this many requests within `WINDOW_MS`, if as many medium blocks were freed meanwhile.
const BUSY: u32 = 32;
const WINDOW_MS: u32 = 16;

impl Heap {
    /// Counts a request for a medium block. True if the bin is to serve it.
    pub fn is_busy_with(&self, id: BinId) -> bool {
        let bin = self.bin(id);
        if bin.requests.get() >= BUSY {
            return true;
        }
        let now = Moment { milliseconds: os::milliseconds() as u32, frees: self.shared.medium_frees.load(Relaxed) };
        let then = bin.counted_from.get();
        let is_refuted = bin.requests.get() + 1 == BUSY
            && (now.frees.wrapping_sub(then.frees) < BUSY / 2 || !self.shared.budget.is_ample());
        if is_refuted || now.milliseconds.wrapping_sub(then.milliseconds) > WINDOW_MS {
            bin.counted_from.set(now);
            bin.requests.set(0);
        }
        bin.requests.set(bin.requests.get() + 1);
        false
    }
}
