//! A thread's slabs of one size class or pool, and the word that it allocates from.

use super::slab::{Block, Phase, Slab};
use crate::{os::arch::prefetch, spans::SpanRef, sync::Cell};
use core::{cell::Cell as Word, ptr};

const PREFETCHED_BLOCKS: usize = 16;

struct Exhausted(Word<usize>);

// SAFETY: a zero word is only ever read.
unsafe impl Sync for Exhausted {}

static EXHAUSTED: Exhausted = Exhausted(Word::new(0));

/// `word` lies in the current slab: its list's head, or one word of its bitmap. A block that is freed there is
/// therefore the next to be used again, while it is still in the cache.
#[repr(C, align(64))]
pub struct Bin {
    word: Cell<&'static Word<usize>>,
    /// The block that the word's lowest bit stands for.
    base: Cell<usize>,
    /// The block size, or zero if the word is a list's head.
    stride: Cell<usize>,
    pub current: Cell<Option<Slab>>,
    pub partial: SlabList,
    /// The word's place in the bitmap.
    position: Cell<u32>,
    /// The current slab's countdown at the last sweep.
    pub swept_at: Cell<u32>,
    /// New slabs taken so far, which decides how large the next is.
    pub taken: Cell<u32>,
}

impl Bin {
    pub fn new() -> Self {
        Self {
            word: Cell::new(&EXHAUSTED.0),
            base: Cell::new(0),
            stride: Cell::new(0),
            current: Cell::new(None),
            partial: SlabList::new(),
            position: Cell::new(0),
            swept_at: Cell::new(0),
            taken: Cell::new(0),
        }
    }

    #[inline(always)]
    pub fn pop(&self) -> Option<Block> {
        let word = self.word.get();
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
        self.word.set(word);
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

    /// Makes a slab current that has free or uncarved blocks.
    pub fn install(&self, slab: Slab) {
        slab.enter(Phase::Current, u32::MAX);
        self.current.set(Some(slab));
        self.swept_at.set(0);
        self.stride.set(if slab.is_bitmap() { slab.block_size.get() as usize } else { 0 });
        self.word.set(&slab.0.head);
        if !self.rewind(slab) {
            self.carve(slab);
        }
    }

    pub fn carve(&self, slab: Slab) {
        let position = slab.words().len();
        slab.carve();
        self.seek(slab, position);
    }

    pub fn take_current(&self) -> Option<Slab> {
        self.word.set(&EXHAUSTED.0);
        self.current.replace(None)
    }
}

/// Slabs linked through their descriptors.
pub struct SlabList {
    front: Cell<Option<SpanRef>>,
    back: Cell<Option<SpanRef>>,
}

impl SlabList {
    pub fn new() -> Self {
        Self { front: Cell::new(None), back: Cell::new(None) }
    }

    pub fn is_empty(&self) -> bool {
        self.front.get().is_none()
    }

    pub fn push(&self, slab: Slab) {
        let last = self.back.replace(Some(slab.0));
        slab.before.set(last);
        slab.after.set(None);
        last.map_or(&self.front, |last| &last.after).set(Some(slab.0));
    }

    pub fn remove(&self, slab: Slab) {
        let (before, after) = (slab.before.get(), slab.after.get());
        debug_assert!(before.is_some() || self.front.get().is_some_and(|front| ptr::eq(front, slab.0)));
        before.map_or(&self.front, |before| &before.after).set(after);
        after.map_or(&self.back, |after| &after.before).set(before);
    }

    pub fn pop_oldest(&self) -> Option<Slab> {
        self.front.get().map(Slab).inspect(|&slab| self.remove(slab))
    }

    pub fn pop_newest(&self) -> Option<Slab> {
        self.back.get().map(Slab).inspect(|&slab| self.remove(slab))
    }

    pub fn iter(&self) -> impl Iterator<Item = Slab> {
        core::iter::successors(self.front.get(), |span| span.after.get()).map(Slab)
    }
}
