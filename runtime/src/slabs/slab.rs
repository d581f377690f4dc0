//! A slab: a span cut into equal blocks that have no headers.
//!
//! - `first` is the first block, and `capacity` blocks fit. The first `carved` have been put in circulation; the rest
//!   are untouched.
//! - In a bitmap slab, `bitmap` holds a set bit for each free block and `reciprocal` turns an offset into a bit's number.
//!   In a list slab `reciprocal` is zero, and `head` starts a list through the free blocks.
//! - `countdown` is the number of frees until the phase has to change, so that `free` has one rare case to test for.
//! - `purged`, `withheld` and `examined` are about the pages that have gone back; see `sparse`.

use super::{
    block::Block,
    cache::Cache,
    classes::{BinId, BinSpec, COLOUR_RANGE},
};
use crate::{
    os::fatal,
    spans::{Meta, NO_OWNER, PageMap, Span, SpanRef, UNIT},
};
use core::{cell::Cell, ops::Deref, sync::atomic::Ordering::Relaxed};
use heapfit_config::{Layout, limits::RELEASE_AFTER};

/// A full slab comes back into use once one block in this many is free, unless its pool waits for more.
pub const WAKING_PART: u32 = 32;
pub const WORD_BITS: usize = usize::BITS as usize;
const CACHE_WORDS: usize = size_of::<Cache>() / size_of::<usize>();
const GROUP_BITS: usize = u16::BITS as usize;

/// A block's place in its slab's bitmap, which is cut into groups of sixteen bits.
#[derive(Clone, Copy)]
pub struct Place {
    /// Differs between any two groups that are in use, and is never zero.
    pub group: usize,
    pub bit: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Its bin allocates from it.
    Current,
    /// In one of its bin's lists. `countdown` and `beyond` blocks are in use. The countdown ends a few times on the way
    /// down, so that the clock hears of a slab that drains without ever emptying.
    Partial,
    /// In no list. `countdown` more frees bring its free blocks up to `wake`.
    Full,
}

/// The rare ends of a free.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Rare {
    CountdownEnded,
    /// Nothing has been changed.
    WasFree,
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Slab(pub SpanRef);

impl Deref for Slab {
    type Target = Span;

    #[inline(always)]
    fn deref(&self) -> &Span {
        self.0
    }
}

impl Slab {
    /// The slab of a block that has been freed, and is on its way there.
    #[inline(always)]
    pub fn of(map: &PageMap, block: Block) -> Self {
        match map.get(block.address()) {
            Some(span) if span.owner.load(Relaxed) != NO_OWNER => Self(span),
            _ => double_free(block),
        }
    }

    /// Lays out a new span for a bin. `serial` varies from slab to slab.
    pub fn format(span: SpanRef, bin: BinId, spec: &BinSpec, serial: usize, meta: &mut Meta) -> Option<Self> {
        let room = if spec.colour { COLOUR_RANGE.min(span.bytes() - spec.block_size) } else { 0 };
        let offset = serial % (room / 64 + 1) * 64;
        let capacity = if bin.is_medium() { 1 } else { (span.bytes() - offset) / spec.block_size };
        let is_bitmap = spec.layout == Layout::Bitmap;
        span.bitmap.set(if is_bitmap { meta.take(capacity.div_ceil(8))? } else { 0 });
        span.reciprocal.set(if is_bitmap { ((1 << 32) / spec.block_size + 1) as u32 } else { 0 });
        span.first.set(span.start() + offset);
        span.block_size.set(spec.block_size as u32);
        span.capacity.set(capacity as u32);
        span.wake.set((capacity as u32 / WAKING_PART).clamp(1, 32).max(capacity as u32 * spec.reuse_at / 100));
        Self(span).set_bin(Some(bin));
        Some(Self(span))
    }

    /// Undoes `format`, and gives the span.
    ///
    /// # Safety
    /// No block is in use, and no bin refers to the slab.
    pub unsafe fn dismantle(self, meta: &mut Meta) -> SpanRef {
        self.set_bin(None);
        if self.is_bitmap() {
            // SAFETY: `format` took it with this size.
            unsafe { meta.give(self.bitmap.get(), (self.capacity.get() as usize).div_ceil(8)) };
        }
        self.0
    }

    /// Forgets the free blocks of an empty slab, so that they go out in address order again.
    pub fn reset(self) {
        self.carved.set(0);
        self.head.set(0);
        self.withheld.set(0);
        self.purged.store(0, Relaxed);
    }

    /// Whether its stamp is from that time or before. Stamps wrap, so only those within the longest wait count as later.
    pub fn is_older_than(self, time: u64) -> bool {
        !(1..=*RELEASE_AFTER.end()).contains(&self.stamp.get().wrapping_sub(time as u32).into())
    }

    /// The blocks that are in use, given the free ones among those in circulation.
    pub fn used(self, free: u32) -> u32 {
        self.carved.get() - free - self.withheld.get()
    }

    #[inline(always)]
    pub fn is_bitmap(self) -> bool {
        self.reciprocal.get() != 0
    }

    #[inline(always)]
    pub fn bin_id(self) -> BinId {
        // SAFETY: `set_bin` stored an index.
        unsafe { BinId::from_index(usize::from(self.bin.load(Relaxed)) / CACHE_WORDS - 1) }
    }

    /// The field holds the words from a heap's first cache, which is no bin's, to this bin's.
    pub fn set_bin(self, bin: Option<BinId>) {
        self.bin.store(bin.map_or(0, |bin| (bin.index() + 1) * CACHE_WORDS) as u16, Relaxed);
    }

    pub fn phase(self) -> Phase {
        match self.phase.get() {
            0 => Phase::Current,
            1 => Phase::Partial,
            _ => Phase::Full,
        }
    }

    pub fn enter(self, phase: Phase, countdown: u32) {
        self.countdown.set(countdown);
        self.phase.set(phase as u8);
        self.examined.set(0);
    }

    pub fn enter_partial(self, used: u32) {
        self.beyond.set(if used >= 32 { used / 8 } else { 0 });
        self.enter(Phase::Partial, used - self.beyond.get());
    }

    pub fn used_if_partial(self) -> u32 {
        self.countdown.get() + self.beyond.get()
    }

    /// The bitmap's words that cover carved blocks.
    #[inline]
    pub fn words(self) -> &'static [Cell<usize>] {
        if !self.is_bitmap() {
            return &[];
        }
        // SAFETY: `format` took whole lines for `capacity` bits, and `carve` has written these words.
        unsafe {
            core::slice::from_raw_parts(self.bitmap.get() as *const _, (self.carved.get() as usize).div_ceil(WORD_BITS))
        }
    }

    /// Makes a block free.
    ///
    /// # Safety
    /// The caller owns the slab, and gives up this block of it.
    #[inline(always)]
    pub unsafe fn put(self, block: Block) -> Option<Rare> {
        if self.is_bitmap() {
            let index = self.bit_of(block);
            // SAFETY: the caller's promise.
            if !unsafe { self.mark(index, 1 << (index % WORD_BITS)) } {
                return Some(Rare::WasFree);
            }
        } else {
            if self.head.get() == block.address() {
                return Some(Rare::WasFree);
            }
            // SAFETY: the block is ours again, and holds at least two words.
            unsafe { block.pointer::<usize>().write(self.head.get()) };
            self.head.set(block.address());
        }
        let left = self.countdown.get().wrapping_sub(1);
        self.countdown.set(left);
        (left == 0).then_some(Rare::CountdownEnded)
    }

    /// Makes free those blocks of `member`'s group whose bits are set. False, with nothing done, if freeing them one by
    /// one would come to a rare end.
    ///
    /// # Safety
    /// The caller owns this bitmap slab, and gives up those blocks.
    #[inline(always)]
    pub unsafe fn put_group(self, member: Block, bits: u16) -> bool {
        let Some(left @ 1..) = self.countdown.get().checked_sub(bits.count_ones()) else { return false };
        let index = self.bit_of(member) / GROUP_BITS * GROUP_BITS;
        // SAFETY: the caller's promise.
        if !unsafe { self.mark(index, usize::from(bits) << (index % WORD_BITS)) } {
            return false;
        }
        self.countdown.set(left);
        true
    }

    /// Sets bits in the word that holds bit `index`. False, with nothing done, if any of them is set.
    ///
    /// # Safety
    /// As for `put`, with the blocks that the bits stand for.
    #[inline(always)]
    unsafe fn mark(self, index: usize, bits: usize) -> bool {
        // SAFETY: a block in use has been carved, so its word exists.
        let word = unsafe { &*(self.bitmap.get() as *const Cell<usize>).add(index / WORD_BITS) };
        if word.get() & bits != 0 {
            return false;
        }
        word.set(word.get() | bits);
        true
    }

    #[inline(always)]
    fn bit_of(self, block: Block) -> usize {
        block.address().wrapping_sub(self.first.get()).wrapping_mul(self.reciprocal.get() as usize) >> 32
    }

    /// `None` in a list slab.
    #[inline(always)]
    pub fn place_of(self, block: Block) -> Option<Place> {
        let index = self.is_bitmap().then(|| self.bit_of(block))?;
        Some(Place { group: self.bitmap.get() + index / GROUP_BITS, bit: 1 << (index % GROUP_BITS) })
    }

    /// The blocks of `member`'s group whose bits are set. The iterator no longer looks at the slab.
    pub fn group(self, member: Block, bits: u16) -> impl Iterator<Item = Block> {
        let size = self.block_size.get() as usize;
        let first = member.address() - self.bit_of(member) % GROUP_BITS * size;
        (0..GROUP_BITS).filter(move |bit| bits >> bit & 1 != 0).filter_map(move |bit| Block::at(first + bit * size))
    }

    pub fn is_carved(self) -> bool {
        self.carved.get() == self.capacity.get()
    }

    /// Puts more blocks in circulation: one word of the bitmap, or a page's worth of the list. Some must be left.
    pub fn carve(self) {
        let (carved, size) = (self.carved.get() as usize, self.block_size.get() as usize);
        let batch = if self.is_bitmap() { WORD_BITS } else { (UNIT / size).max(1) };
        let count = batch.min(self.capacity.get() as usize - carved);
        if self.is_bitmap() {
            // SAFETY: the word is within what `format` took, since `carved` is below `capacity`.
            unsafe {
                (self.bitmap.get() as *mut usize).add(carved / WORD_BITS).write(usize::MAX >> (WORD_BITS - count))
            };
        } else {
            let start = self.first.get() + carved * size;
            let last = start + (count - 1) * size;
            // SAFETY: these blocks lie within the slab, and no one has been given them.
            unsafe {
                (0..count - 1)
                    .map(|index| start + index * size)
                    .for_each(|block| (block as *mut usize).write(block + size));
                (last as *mut usize).write(self.head.get());
            }
            self.head.set(start);
        }
        self.carved.set((carved + count) as u32);
    }

    /// The free blocks among the carved ones.
    pub fn count_free(self) -> u32 {
        if self.is_bitmap() {
            return self.words().iter().map(Cell::get).filter(|&word| word != 0).map(usize::count_ones).sum();
        }
        self.listed().count() as u32
    }

    /// The blocks on the list. A list that a double free has closed into a ring still ends.
    pub fn listed(self) -> impl Iterator<Item = Block> {
        // SAFETY: a free block starts with the address of the next.
        let next = |block: &Block| Block::at(unsafe { block.pointer::<usize>().read() });
        core::iter::successors(Block::at(self.head.get()), next).take(self.carved.get() as usize)
    }

    /// The number of the block that starts at `address`, if one does.
    pub fn index_of(self, address: usize) -> Option<usize> {
        let (offset, size) = (address.checked_sub(self.first.get())?, self.block_size.get() as usize);
        offset.checked_div(size).filter(|&index| index * size == offset && index < self.capacity.get() as usize)
    }
}

#[cold]
#[inline(never)]
pub fn double_free(block: Block) -> ! {
    fatal(format_args!("double free of block {:#x}; `debug: true` in the config shows where", block.address()))
}
