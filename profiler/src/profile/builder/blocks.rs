//! The live blocks of one heap, by address.
//!
//! This table is most of the profiler's memory and, with millions of blocks, would be most of its cache misses. So
//! neighbouring addresses get neighbouring buckets and entries are reused last in, first out, which gives the table the
//! locality of the program itself. Growing it copies no entry.

use super::rows::{Route, RowId};
use crate::capture::event::{BlockAddress, ThreadId, Time};

pub struct Block {
    pub born: Time,
    pub size: u64,
    pub route: Route,
    pub thread: ThreadId,
    pub history: Option<Box<History>>,
}

/// What only a few blocks need.
#[derive(Default)]
pub struct History {
    /// The row of the sampled context, and the blocks that this one stands for there.
    pub sample: Option<(RowId, f64)>,
    /// The block's number in the trace of large blocks.
    pub traced: Option<u32>,
    pub resizes: u64,
    pub has_grown: bool,
}

/// What a census needs of a block.
pub struct Alive {
    pub address: u64,
    pub size: u64,
    pub route: Route,
    pub sample: Option<(RowId, f64)>,
}

/// An index into `Blocks::entries`. `END` is out of range.
type Link = u32;
const END: Link = Link::MAX;
/// The address of an entry that is not in use.
const VACANT: u64 = 0;

/// A `Block`, flattened so that it takes 48 bytes with its address and link.
struct Entry {
    address: u64,
    next: Link,
    born: Time,
    size: u64,
    route: Route,
    thread: ThreadId,
    history: Option<Box<History>>,
}

impl Entry {
    #[inline(always)]
    fn take(&mut self) -> Block {
        self.address = VACANT;
        Block { born: self.born, size: self.size, route: self.route, thread: self.thread, history: self.history.take() }
    }
}

pub struct Blocks {
    /// A power of two in number: twice as many as `entries` at least, and more while that costs little.
    buckets: Vec<Link>,
    entries: Vec<Entry>,
    vacant: Link,
}

impl Default for Blocks {
    fn default() -> Self {
        Self { buckets: vec![END; 1024], entries: Vec::new(), vacant: END }
    }
}

impl Blocks {
    #[inline(always)]
    fn bucket(&self, address: u64) -> usize {
        let region = (address >> 16).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (address >> 4).wrapping_add(region) as usize & (self.buckets.len() - 1)
    }

    /// No block may be at that address.
    #[inline(always)]
    pub fn insert(&mut self, BlockAddress(address): BlockAddress, block: Block) {
        let Block { born, size, route, thread, history } = block;
        let bucket = self.bucket(address);
        let entry = Entry { address, next: self.buckets[bucket], born, size, route, thread, history };
        if let Some(vacant) = self.entries.get_mut(self.vacant as usize) {
            self.buckets[bucket] = std::mem::replace(&mut self.vacant, vacant.next);
            *vacant = entry;
        } else {
            self.buckets[bucket] = self.entries.len() as Link;
            self.entries.push(entry);
            let buckets_each = if self.buckets.len() < 1 << 20 { 8 } else { 2 };
            if self.entries.len() * buckets_each > self.buckets.len() {
                self.grow();
            }
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, BlockAddress(address): BlockAddress) -> Option<Block> {
        let bucket = self.bucket(address);
        let (mut previous, mut link) = (END, self.buckets[bucket]);
        loop {
            let entry = self.entries.get_mut(link as usize)?;
            if entry.address == address {
                let block = entry.take();
                let next = std::mem::replace(&mut entry.next, std::mem::replace(&mut self.vacant, link));
                match self.entries.get_mut(previous as usize) {
                    Some(previous) => previous.next = next,
                    None => self.buckets[bucket] = next,
                }
                return Some(block);
            }
            (previous, link) = (link, entry.next);
        }
    }

    /// Only called while no entry is vacant.
    #[cold]
    fn grow(&mut self) {
        let count = self.buckets.len() * 2;
        self.buckets.clear();
        self.buckets.resize(count, END);
        for link in 0..self.entries.len() {
            let bucket = self.bucket(self.entries[link].address);
            self.entries[link].next = std::mem::replace(&mut self.buckets[bucket], link as Link);
        }
    }

    pub fn alive(&self) -> impl Iterator<Item = Alive> {
        self.entries.iter().filter(|entry| entry.address != VACANT).map(|entry| {
            let sample = entry.history.as_ref().and_then(|history| history.sample);
            Alive { address: entry.address, size: entry.size, route: entry.route, sample }
        })
    }

    pub fn into_alive(self) -> impl Iterator<Item = Block> {
        self.entries.into_iter().filter(|entry| entry.address != VACANT).map(|mut entry| entry.take())
    }
}
