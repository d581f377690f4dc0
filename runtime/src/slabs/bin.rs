//! A thread's slabs of one size class or pool, and the word that it allocates from.

use super::{
    list::SlabList,
    slab::{Block, Phase, Slab},
};
use crate::{os::arch::prefetch, sync::Cell};
use core::cell::Cell as Word;

const PREFETCHED_BLOCKS: usize = 16;
/// The fullest of this many sparse slabs is used next.
const SPARSE_CHOICES: usize = 8;

/// `word` lies in the current slab: its list's head, or one word of its bitmap. A block that is freed there is
/// therefore the next to be used again, while it is still in the cache.
///
/// All zeroes are an empty bin, so a thread pays no memory for the pools that it never uses.
#[repr(C, align(64))]
pub struct Bin {
    /// The word's distance from the bin. At zero, this field is itself the word, and says that nothing is free.
    word: Cell<usize>,
    /// The block that the word's lowest bit stands for.
    base: Cell<usize>,
    /// The block size, or zero if the word is a list's head.
    stride: Cell<usize>,
    pub current: Cell<Option<Slab>>,
    /// Slabs with room whose pages are all resident, and those of which some have gone back.
    pub partial: SlabList,
    pub sparse: SlabList,
    /// The word's place in the bitmap.
    position: Cell<u32>,
    /// The current slab's countdown at the last sweep.
    pub swept_at: Cell<u32>,
    /// New slabs taken so far, which decides how large the next is.
    pub taken: Cell<u32>,
    /// Set if the current slab came with no room in its resident pages. The others are then likely to have none either.
    pub restores: Cell<bool>,
}

impl Bin {
    #[cfg(loom)]
    pub fn new() -> Self {
        Self {
            word: Cell::new(0),
            base: Cell::new(0),
            stride: Cell::new(0),
            current: Cell::new(None),
            partial: SlabList::new(),
            sparse: SlabList::new(),
            restores: Cell::new(false),
            position: Cell::new(0),
            swept_at: Cell::new(0),
            taken: Cell::new(0),
        }
    }

    #[inline(always)]
    fn address(&self) -> usize {
        core::ptr::from_ref(self) as usize
    }

    #[inline(always)]
    fn aim_at(&self, word: &Word<usize>) {
        self.word.set((word.as_ptr() as usize).wrapping_sub(self.address()));
    }

    #[inline(always)]
    pub fn pop(&self) -> Option<Block> {
        if cfg!(loom) && self.word.get() == 0 {
            return None;
        }
        // SAFETY: the word is this bin's first field, or lies in its current slab's records.
        let word = unsafe { &*(self.address().wrapping_add(self.word.get()) as *const Word<usize>) };
        let value = Block::at(word.get())?;
        let stride = self.stride.get();
        if stride == 0 {
            // SAFETY: a block on the list is free, and starts with the address of the next.
            let next = unsafe { value.pointer::<usize>().read() };
            word.set(next);
            // The next call has to read that block, and another core may have had it last.
            prefetch(next);
            return Some(value);
        }
        word.set(value.address() & (value.address() - 1));
        let address = self.base.get() + value.0.trailing_zeros() as usize * stride;
        // SAFETY: no slab lies at address zero.
        Some(unsafe { Block::at(address).unwrap_unchecked() })
    }

    /// Moves to the first word from `position` on that has a free block.
    #[inline]
    fn seek(&self, slab: Slab, position: usize) -> bool {
        let mut later = slab.words().iter().enumerate().skip(position);
        let Some((position, word)) = later.find(|(_, word)| word.get() != 0) else { return false };
        self.aim_at(word);
        self.base.set(slab.first.get() + position * usize::BITS as usize * self.stride.get());
        self.position.set(position as u32);
        // These blocks are about to be handed out and written, and have often left the cache since they were freed.
        let mut bits = word.get();
        for _ in 0..PREFETCHED_BLOCKS {
            if bits == 0 {
                break;
            }
            prefetch(self.base.get() + bits.trailing_zeros() as usize * self.stride.get());
            bits &= bits - 1;
        }
        true
    }

    /// Moves on through the current slab's bitmap.
    #[inline]
    pub fn advance(&self) -> bool {
        self.current.get().is_some_and(|slab| self.seek(slab, self.position.get() as usize + 1))
    }

    /// Goes back to the current slab's lowest free block, if it has one.
    pub fn rewind(&self, slab: Slab) -> bool {
        if slab.is_bitmap() { self.seek(slab, 0) } else { slab.head.get() != 0 }
    }

    pub fn list(&self, is_sparse: bool) -> &SlabList {
        if is_sparse { &self.sparse } else { &self.partial }
    }

    pub fn has_spare(&self) -> bool {
        !(self.partial.is_empty() && self.sparse.is_empty())
    }

    /// The slab to use next. The emptiest are left to drain.
    pub fn pop_spare(&self) -> Option<Slab> {
        let merit = |slab: &Slab| (slab.used(0) > slab.used_if_partial(), slab.used_if_partial());
        let fullest = || self.sparse.iter().take(SPARSE_CHOICES).max_by_key(merit);
        self.partial.pop_oldest().or_else(|| fullest().inspect(|&slab| self.sparse.remove(slab)))
    }

    /// Makes a slab current, with a look at the clock after `period` frees. False if it has no free block in circulation.
    pub fn install(&self, slab: Slab, period: u32) -> bool {
        slab.enter(Phase::Current, period);
        self.current.set(Some(slab));
        self.swept_at.set(0);
        self.stride.set(if slab.is_bitmap() { slab.block_size.get() as usize } else { 0 });
        self.aim_at(&slab.head);
        self.rewind(slab)
    }

    pub fn carve(&self, slab: Slab) {
        let position = slab.words().len();
        slab.carve();
        self.seek(slab, position);
    }

    pub fn take_current(&self) -> Option<Slab> {
        self.current.get()?;
        self.word.set(0);
        self.current.replace(None)
    }
}
