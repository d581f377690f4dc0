//! Giving back the empty pages of a bitmap slab that is in use.
//!
//! The slab is cut into at most 64 granules of whole pages, and `purged` has a bit for each that has gone back. A block that
//! touches such a granule is free, but is withheld from the bitmap, so allocation fills the resident pages first.

use super::slab::{Slab, WORD_BITS};
use crate::os::pages::{Extent, page_size};
use core::{ops::Range, sync::atomic::Ordering::Relaxed};

/// A slab's first purge splits a huge page, and is not worth that for less than one part in this many.
const LEAST_PART: u32 = 8;

/// The runs of set bits.
fn runs(mut mask: u64) -> impl Iterator<Item = Range<usize>> {
    core::iter::from_fn(move || {
        let start = (mask != 0).then(|| mask.trailing_zeros())?;
        let length = (mask >> start).trailing_ones();
        mask &= u64::MAX.checked_shl(start + length).unwrap_or(0);
        Some(start as usize..(start + length) as usize)
    })
}

impl Slab {
    pub fn is_sparse(self) -> bool {
        self.purged.load(Relaxed) != 0
    }

    fn granule(self) -> usize {
        self.bytes().div_ceil(u64::BITS as usize).next_power_of_two().max(page_size())
    }

    fn extent_of(self, granules: Range<usize>) -> Extent {
        let (start, end) = (granules.start * self.granule(), (granules.end * self.granule()).min(self.bytes()));
        Extent { start: self.start() + start, bytes: end - start }
    }

    /// Each word of the bitmap that has bits for the blocks which touch the granules, with those bits.
    fn bits_of(self, granules: Range<usize>) -> impl Iterator<Item = (&'static core::cell::Cell<usize>, usize)> {
        let (extent, size) = (self.extent_of(granules), self.block_size.get() as usize);
        let first = extent.start.saturating_sub(self.first.get()) / size;
        let end = extent.end().saturating_sub(self.first.get()).div_ceil(size).min(self.capacity.get() as usize);
        let words = self.words().iter().enumerate().take(end.div_ceil(WORD_BITS)).skip(first / WORD_BITS);
        words.map(move |(position, word)| {
            let from =
                |index: usize| usize::MAX.checked_shl(index.saturating_sub(position * WORD_BITS) as u32).unwrap_or(0);
            (word, from(first) & !from(end))
        })
    }

    /// Puts the withheld blocks back into the bitmap.
    fn stop_withholding(self) {
        let bits = runs(self.purged.load(Relaxed)).flat_map(|run| self.bits_of(run));
        bits.for_each(|(word, bits)| word.set(word.get() | bits));
    }

    /// Withholds the blocks of these granules, which are all in the bitmap.
    fn withhold(self, mask: u64) {
        let take =
            |(word, bits): (&core::cell::Cell<usize>, usize)| (word.replace(word.get() & !bits) & bits).count_ones();
        self.withheld.set(runs(mask).flat_map(|run| self.bits_of(run)).map(take).sum());
        // Granules with no block are only the waste after the last one, and a sparse slab has to have room.
        self.purged.store(if self.withheld.get() == 0 { 0 } else { mask }, Relaxed);
    }

    /// Has `purge` give back the pages that hold no block in use. Gives their bytes. The caller owns the slab.
    pub fn purge_empty_pages(self, mut purge: impl FnMut(Extent)) -> usize {
        let (before, count) = (self.purged.load(Relaxed), self.bytes().div_ceil(self.granule()));
        while !self.is_carved() {
            self.carve();
        }
        self.stop_withholding();
        let is_empty =
            |&granule: &usize| self.bits_of(granule..granule + 1).all(|(word, bits)| !word.get() & bits == 0);
        let empty = (0..count).filter(is_empty).fold(0u64, |mask, granule| mask | 1 << granule);
        let is_worth_it = before != 0 || empty.count_ones() * LEAST_PART >= count as u32;
        self.withhold(if is_worth_it { empty } else { 0 });
        let mask = self.purged.load(Relaxed);
        runs(mask & !before)
            .map(|run| self.extent_of(run))
            .inspect(|&extent| purge(extent))
            .map(|extent| extent.bytes)
            .sum()
    }

    /// Puts some withheld blocks back into circulation, the more the fuller the slab is. Gives the bytes of their pages.
    pub fn restore(self) -> usize {
        let (before, withheld) = (self.purged.load(Relaxed), self.withheld.get());
        let resident = self.bytes().div_ceil(self.granule()) as u32 - before.count_ones();
        while self.is_sparse() && self.withheld.get() == withheld {
            let mask = (0..=resident / 2).fold(self.purged.load(Relaxed), |mask, _| mask & mask.wrapping_sub(1));
            self.stop_withholding();
            self.withhold(mask);
        }
        (before ^ self.purged.load(Relaxed)).count_ones() as usize * self.granule()
    }
}
