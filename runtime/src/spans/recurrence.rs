//! Learning that large blocks come back. A new one costs a fault for each page, many times what filling it does.
//!
//! Where a program asks again for what has only just gone back to the OS, blocks of that size stop getting mappings of
//! their own, and more free memory stays resident. Both are unlearnt as the clock finds that memory unused.

/// Smaller blocks are served well within the usual limits.
const LEAST_BLOCK: usize = 1 << 20;
const MOST_KEPT: usize = 1 << 30;
/// One part in this many of what came back is kept, so a block has to return several times to stay whole.
const TRUSTED_PART: usize = 2;

#[derive(Default)]
pub struct Recurrence {
    /// Whether the config and the program leave these limits to the runtime.
    is_on: bool,
    /// The bytes that have lately gone back without having been idle.
    released: usize,
    /// Free bytes that may stay resident beyond `retain`.
    pub kept: usize,
    /// Blocks up to this size need no mapping of their own.
    pub largest: usize,
}

impl Recurrence {
    pub fn new(is_on: bool) -> Self {
        Self { is_on, ..Self::default() }
    }

    pub fn note_released(&mut self, bytes: usize) {
        self.released = self.released.saturating_add(bytes);
        // So much could not be kept anyway, and a part of it would only hold address space.
        if self.released > MOST_KEPT {
            self.kept = 0;
        }
    }

    /// A block needs this much untouched memory. True if half of that has come back.
    pub fn note_taken(&mut self, bytes: usize) -> bool {
        let returned = if self.is_on && bytes >= LEAST_BLOCK { bytes.min(self.released) } else { 0 };
        self.released -= returned;
        self.kept = (self.kept + returned / TRUSTED_PART).min(MOST_KEPT);
        returned > bytes / 2
    }

    pub fn forget(&mut self) {
        *self = Self::new(self.is_on);
    }

    pub fn end_step(&mut self) {
        self.released /= 2;
    }

    pub fn note_idle(&mut self, bytes: usize) {
        self.kept = self.kept.saturating_sub(bytes);
        if self.kept == 0 {
            self.largest = 0;
        }
    }
}
