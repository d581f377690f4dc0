//! A thread's slabs of one size class or pool, and how their free blocks get into its cache.

use super::{
    cache::Cache,
    list::SlabList,
    slab::{Phase, Slab, WORD_BITS},
};
use crate::{os::arch::prefetch, sync::Cell};

const PREFETCHED_BLOCKS: usize = 16;
/// The fullest of this many sparse slabs is used next.
const SPARSE_CHOICES: usize = 8;

/// All zeroes are an empty bin, so a thread pays no memory for the pools that it never uses.
#[repr(C, align(64))]
#[derive(Default)]
pub struct Bin {
    pub current: Cell<Option<Slab>>,
    /// Slabs with room whose pages are all resident, those of which some have gone back, and the stashed empty ones.
    pub partial: SlabList,
    pub sparse: SlabList,
    pub empty: SlabList,
    /// The word of the current slab's bitmap that the next search starts at.
    position: Cell<u32>,
    /// New slabs taken so far, which decides how large the next is.
    pub taken: Cell<u32>,
    /// The blocks that have been sent to other heaps in this step of the clock.
    pub sent: Cell<u32>,
    /// For medium blocks, the requests that the span heap has served since `counted_from`.
    pub requests: Cell<u32>,
    pub counted_from: Cell<Moment>,
    /// The blocks that the cache's record has room for, and how often in this step the bin went back to freed blocks.
    pub room: Cell<u16>,
    pub reuses: Cell<u16>,
    /// The most blocks that go into the cache at a time.
    pub batch: Cell<u8>,
    /// Set if the current slab came with no room in its resident pages. The others are then likely to have none either.
    pub restores: Cell<bool>,
    /// Whether it has needed blocks since the last sweep.
    pub is_active: Cell<bool>,
    /// Whether a slab has left for the shared heap since one last came from there.
    pub has_released: Cell<bool>,
}

/// The clock, and the medium blocks that the span heap had taken back by then. Both wrap.
#[derive(Clone, Copy, Default)]
pub struct Moment {
    pub milliseconds: u32,
    pub frees: u32,
}

impl Bin {
    /// Moves the current slab's next free blocks to the cache. False if there are none from `position` on.
    ///
    /// # Safety
    /// The cache is this bin's, and is empty.
    #[inline]
    pub unsafe fn refill(&self, cache: &Cache) -> bool {
        let Some(slab) = self.current.get() else { return false };
        self.is_active.set(true);
        // SAFETY: the caller's promise. A bin with a slab has a record for a batch.
        unsafe {
            if slab.is_bitmap() { self.refill_from_bitmap(slab, cache) } else { self.refill_from_list(slab, cache) }
        }
    }

    /// # Safety
    /// As for `refill`.
    #[inline]
    unsafe fn refill_from_bitmap(&self, slab: Slab, cache: &Cache) -> bool {
        let mut later = slab.words().iter().enumerate().skip(self.position.get() as usize);
        let Some((position, word)) = later.find(|(_, word)| word.get() != 0) else { return false };
        let (size, batch, mut bits) = (slab.block_size.get() as usize, usize::from(self.batch.get()), word.get());
        let base = slab.first.get() + position * WORD_BITS * size;
        let count = if bits == usize::MAX { batch } else { batch.min(bits.count_ones() as usize) };
        // SAFETY: the caller's promise. The blocks leave the bitmap.
        unsafe {
            if bits == usize::MAX {
                let mut next = base;
                cache.fill(count, || {
                    next += size;
                    next - size
                });
                (0..PREFETCHED_BLOCKS).for_each(|index| prefetch(base + index * size));
                bits = bits.checked_shl(count as u32).unwrap_or(0);
            } else {
                cache.fill(count, || {
                    let block = base + bits.trailing_zeros() as usize * size;
                    bits &= bits - 1;
                    // It is about to be written, and has often left the processor's cache since it was freed.
                    prefetch(block);
                    block
                });
            }
        }
        word.set(bits);
        self.position.set((position + usize::from(bits == 0)) as u32);
        true
    }

    /// # Safety
    /// As for `refill`.
    unsafe fn refill_from_list(&self, slab: Slab, cache: &Cache) -> bool {
        let count = slab.listed().take(self.batch.get().into()).count();
        // SAFETY: the caller's promise. A block on the list is free, and starts with the address of the next.
        unsafe { cache.fill(count, || slab.head.replace((slab.head.get() as *const usize).read())) };
        count > 0
    }

    /// Goes back to the current slab's lowest free block. False if it has none in circulation.
    pub fn rewind(&self, slab: Slab) -> bool {
        let first = slab.words().iter().position(|word| word.get() != 0);
        self.position.set(first.unwrap_or(slab.words().len()) as u32);
        first.is_some() || slab.head.get() != 0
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

    /// Makes a slab current. False if it has no free block in circulation.
    pub fn install(&self, slab: Slab) -> bool {
        slab.enter(Phase::Current, u32::MAX);
        self.current.set(Some(slab));
        self.rewind(slab)
    }

    pub fn carve(&self, slab: Slab) {
        self.position.set(slab.words().len() as u32);
        slab.carve();
    }
}
