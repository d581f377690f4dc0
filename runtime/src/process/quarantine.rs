//! Where freed blocks wait in debug mode.

use super::tables::Found;
use crate::{slabs::Block, spans::Meta};

const MOST_QUARANTINED: usize = 32 << 10;
const MOST_QUARANTINED_BYTES: usize = 16 << 20;

/// Freed blocks, oldest first, in a ring.
pub struct Quarantine {
    ring: &'static mut [Option<Block>],
    oldest: usize,
    count: usize,
    bytes: usize,
}

impl Quarantine {
    pub fn new(meta: &mut Meta) -> Option<Self> {
        Some(Self { ring: meta.keep((0..MOST_QUARANTINED).map(|_| None))?, oldest: 0, count: 0, bytes: 0 })
    }

    /// Abandons the blocks that are in it.
    pub fn forget(&mut self) {
        self.ring.fill(None);
        (self.count, self.bytes) = (0, 0);
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Gives a block that has to leave in its place, if one has.
    pub fn admit(&mut self, block: Block) -> Option<Block> {
        let displaced = if self.count == MOST_QUARANTINED { self.pop() } else { None };
        self.ring[(self.oldest + self.count) % MOST_QUARANTINED] = Some(block);
        self.count += 1;
        self.bytes += Found::at(block).bytes();
        displaced.or_else(|| self.pop_excess())
    }

    pub fn pop(&mut self) -> Option<Block> {
        let block = self.ring[self.oldest].take()?;
        (self.oldest, self.count) = ((self.oldest + 1) % MOST_QUARANTINED, self.count - 1);
        self.bytes -= Found::at(block).bytes();
        Some(block)
    }

    /// The newest block always stays, however large, so that freeing it again is caught.
    pub fn pop_excess(&mut self) -> Option<Block> {
        (self.bytes > MOST_QUARANTINED_BYTES && self.count > 1).then(|| self.pop())?
    }
}
