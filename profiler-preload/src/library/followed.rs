//! The sampled blocks that are alive, and what the gates read to let all other calls pass.

use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

const SLOTS: usize = 1 << 17;
/// A block lies in one of this many slots from its own.
const REACH: usize = 32;
const NONE: u8 = u8::MAX;

/// By bits 4 to 19 of an address: `NONE` less the blocks that are followed there. It stays at zero once it gets there, and
/// is all zeroes unless the process is sampled, so that every free is looked at.
pub static FILTER: [AtomicU8; 1 << 16] = [const { AtomicU8::new(0) }; _];
/// All ones if the next `operator new` allocates without calling `malloc`, so that its gate has to count the bytes.
pub static NEW_PAYS: AtomicUsize = AtomicUsize::new(0);
static BLOCKS: [AtomicUsize; SLOTS] = [const { AtomicUsize::new(0) }; _];

/// Comes before the first `insert`.
pub fn open_filter() {
    FILTER.iter().for_each(|count| count.store(NONE, Relaxed));
}

fn count(block: usize) -> &'static AtomicU8 {
    &FILTER[(block >> 4) % FILTER.len()]
}

fn slots(block: usize) -> impl Iterator<Item = &'static AtomicUsize> {
    let own = block.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - SLOTS.ilog2());
    (own..own + REACH).map(|index| &BLOCKS[index % SLOTS])
}

/// False if there is no room. Whoever gets the block from this thread also sees that it is followed.
pub fn insert(block: usize) -> bool {
    // It may be there still, if it was freed by a way that the recorder does not see.
    remove(block);
    let has_room = slots(block).any(|slot| slot.compare_exchange(0, block, Relaxed, Relaxed).is_ok());
    if has_room {
        let _ = count(block).fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1));
    }
    has_room
}

/// Whether the block was followed.
#[inline]
pub fn remove(block: usize) -> bool {
    let is_possible = count(block).load(Relaxed) != NONE;
    let Some(slot) = is_possible.then(|| slots(block).find(|slot| slot.load(Relaxed) == block)).flatten() else {
        return false;
    };
    slot.store(0, Relaxed);
    let _ = count(block).fetch_update(Relaxed, Relaxed, |left| left.checked_add(1).filter(|_| left != 0));
    true
}
