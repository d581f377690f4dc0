//! A bin's stack of free blocks, which is all that `malloc` and most calls of `free` touch.
//!
//! The last block that was freed is the next to be used, while it is still in the processor's cache. An empty stack is
//! filled from a slab in address order, and a full one passes frees on to their slabs. So a program that replaces
//! blocks at random never reaches a slab, and one that works in waves gets its blocks in order. A slab counts the
//! blocks in caches as used.

use super::block::Block;
use crate::sync::Cell;

const WORD: usize = size_of::<usize>();

/// All zeroes are a cache that is both empty and full.
#[repr(C)]
#[derive(Default)]
pub struct Cache {
    /// Addresses in a record of the cache's own. The blocks lie from `floor` up to `top`, and a zero lies below them.
    pub(crate) top: Cell<usize>,
    pub(crate) floor: Cell<usize>,
    /// Where the stack ends for blocks from the heap's own slabs, and for those from others'.
    pub(crate) limit: Cell<usize>,
    pub(crate) remote_limit: Cell<usize>,
}

pub enum Push {
    Done,
    Full,
    /// The block was on top already.
    WasFree,
}

impl Cache {
    /// The bytes of a record for that many blocks.
    pub fn record_bytes(room: usize) -> usize {
        (room + 1) * WORD
    }

    /// # Safety
    /// The cache is empty. The record is its own from now on, and has `record_bytes` for at least `kept` blocks and any batch of `fill`.
    pub unsafe fn set_record(&self, record: usize, kept: usize) {
        // SAFETY: the caller's promise.
        unsafe { (record as *mut usize).write(0) };
        [&self.top, &self.floor].into_iter().for_each(|end| end.set(record + WORD));
        self.limit.set(record + Self::record_bytes(kept));
        self.take_remote_blocks(self.remote_limit.get() != 0);
    }

    pub fn has_record(&self) -> bool {
        self.floor.get() != 0
    }

    pub fn len(&self) -> usize {
        (self.top.get() - self.floor.get()) / WORD
    }

    /// The record, if there is one.
    pub fn record(&self) -> Option<usize> {
        self.has_record().then(|| self.floor.get() - WORD)
    }

    /// The freed blocks that it takes.
    pub fn kept(&self) -> usize {
        (self.limit.get() - self.floor.get()) / WORD
    }

    pub fn take_remote_blocks(&self, takes: bool) {
        self.remote_limit.set(if takes { self.limit.get() } else { 0 });
    }

    #[inline(always)]
    pub fn pop(&self) -> Option<Block> {
        let top = self.top.get();
        if top == self.floor.get() {
            return None;
        }
        self.top.set(top - WORD);
        // SAFETY: each word from the floor to the top holds a block.
        Some(unsafe { ((top - WORD) as *const Block).read() })
    }

    /// # Safety
    /// The caller gives up the block, which is of the bin's size.
    #[inline(always)]
    pub unsafe fn push(&self, block: Block, is_own: bool) -> Push {
        let top = self.top.get();
        if top >= core::hint::select_unpredictable(is_own, self.limit.get(), self.remote_limit.get()) {
            return Push::Full;
        }
        // SAFETY: both words lie in the record.
        unsafe {
            if ((top - WORD) as *const usize).read() == block.address() {
                return Push::WasFree;
            }
            (top as *mut Block).write(block);
        }
        self.top.set(top + WORD);
        Push::Done
    }

    /// Has `next` give `count` blocks, which then come out in that order.
    ///
    /// # Safety
    /// The cache is empty and has room for that many, and the caller gives them up.
    #[inline(always)]
    pub unsafe fn fill(&self, count: usize, mut next: impl FnMut() -> usize) {
        let floor = self.floor.get();
        // SAFETY: the caller's promise.
        (0..count).rev().for_each(|place| unsafe { (floor as *mut usize).add(place).write(next()) });
        self.top.set(floor + count * WORD);
    }
}
