//! The pages in which a heap has ever had a block. What is resident outside them did not come from `malloc`.

use std::{collections::BTreeMap, ops::Range};

/// Addresses are noted in pieces of two to this power, the largest size of a page.
const PIECE: u32 = 16;
/// Leaves out the tag that aarch64 allows in an address's top byte.
pub const ADDRESS_MASK: u64 = (1 << 56) - 1;

pub struct Territory {
    /// From each run's first piece to its end. No two touch.
    runs: BTreeMap<u64, u64>,
    /// Pieces that are in `runs`, by their lowest bits.
    recent: Box<[u64; 1024]>,
}

impl Default for Territory {
    fn default() -> Self {
        Self { runs: BTreeMap::new(), recent: Box::new([0; _]) }
    }
}

impl Territory {
    #[inline(always)]
    pub fn cover(&mut self, address: u64, size: u64) {
        let address = address & ADDRESS_MASK;
        let (first, last) = (address >> PIECE, (address + size) >> PIECE);
        if first != last || self.recent[first as usize % self.recent.len()] != first {
            self.insert(first, last + 1);
        }
    }

    #[inline(never)]
    fn insert(&mut self, mut start: u64, mut end: u64) {
        self.recent[start as usize % self.recent.len()] = start;
        while let Some((&from, &to)) = self.runs.range(..=end).next_back().filter(|&(_, &to)| to >= start) {
            if from <= start && to >= end {
                return;
            }
            self.runs.remove(&from);
            (start, end) = (start.min(from), end.max(to));
        }
        self.runs.insert(start, end);
    }

    /// As page numbers, ascending.
    pub fn pages(&self, page_size: u64) -> Vec<Range<u64>> {
        self.runs.iter().map(|(start, end)| (start << PIECE) / page_size..(end << PIECE) / page_size).collect()
    }
}

#[test]
fn runs_that_touch_are_joined() {
    let mut territory = Territory::default();
    for (piece, pieces) in [(10, 0), (14, 1), (30, 0), (11, 2), (14, 0)] {
        territory.cover(piece << PIECE, pieces << PIECE);
    }
    assert_eq!(territory.pages(1 << PIECE), [10..16, 30..31]);
}
