//! From any address to the descriptor of its span, in two loads.
//!
//! Every unit of a slab has a current entry, and so have the first and last unit of any other span. Entries in between
//! may be stale. Memory that is not ours has none, which is how foreign pointers are told apart.
//!
//! The tables are small, since `mlockall` and `ulimit -v` count even untouched ones. The map itself holds the root for
//! the addresses around the heap; other addresses take a third load.

use super::span::{Span, SpanRef};
use crate::os::{
    arch::{ADDRESS_BITS, HUGE_PAGE},
    pages::{Advice, Extent, Kernel, Pages, page_size},
};
use core::{
    ptr,
    sync::atomic::{
        AtomicBool, AtomicPtr, AtomicUsize,
        Ordering::{AcqRel, Acquire, Relaxed, Release},
    },
};

/// Spans are multiples of this, and of the page size.
pub const UNIT: usize = 4 << 10;
/// The addresses that one leaf covers.
pub const REACH: usize = 32 << 20;
const ROOT_LEAVES: usize = 16 << 10;
const ALL_LEAVES: usize = (1 << ADDRESS_BITS) / REACH;
/// What is mapped for a leaf or a root: whole pages of any size.
const TABLE_BYTES: usize = 128 << 10;

#[repr(C)]
struct Leaf {
    entries: [AtomicPtr<Span>; REACH / UNIT],
    /// For each huge page's worth of addresses, whether it asks for one.
    asks_for_huge: [AtomicBool; REACH / HUGE_PAGE],
}

type Root = [AtomicPtr<Leaf>; ROOT_LEAVES];

const _: () = assert!(size_of::<Leaf>() <= TABLE_BYTES && size_of::<Root>() <= TABLE_BYTES);

/// Empty when zeroed. A span's entries are written by whoever holds the span.
#[repr(C)]
pub struct PageMap {
    /// The number of the leaf that `near` starts with.
    first_near: AtomicUsize,
    /// Unused tables, for `Reserve`.
    spare: [AtomicPtr<u8>; 2],
    far: [AtomicPtr<Root>; ALL_LEAVES / ROOT_LEAVES],
    near: Root,
}

/// Enough tables to cover one address that is known only once it is too late to fail.
pub struct Reserve<'a>(&'a PageMap, [*mut u8; 2]);

impl PageMap {
    /// Makes the half terabyte from `lowest` up the quickest to look up. Comes before all other calls.
    pub fn focus(&self, lowest: usize) {
        self.first_near.store(lowest / REACH, Relaxed);
    }

    #[inline(always)]
    fn leaf_number(&self, address: usize) -> usize {
        (address / REACH).wrapping_sub(self.first_near.load(Relaxed))
    }

    #[inline(always)]
    fn leaf(&self, address: usize) -> Option<&Leaf> {
        let number = self.leaf_number(address);
        // SAFETY: tables are published zeroed, and stay mapped as long as the map.
        unsafe {
            let slot = match self.near.get(number) {
                Some(slot) => slot,
                None if address >> ADDRESS_BITS != 0 => return None,
                None => &self.far[number % ALL_LEAVES / ROOT_LEAVES].load(Acquire).as_ref()?[number % ROOT_LEAVES],
            };
            slot.load(Acquire).as_ref()
        }
    }

    /// Whoever gave this thread a block has also made the block's entry visible to it.
    #[inline]
    pub fn get(&self, address: usize) -> Option<SpanRef> {
        self.leaf(address)?.get(address)
    }

    /// The same, but it misses the rare spans that lie far from the others.
    #[inline(always)]
    pub fn get_near(&self, address: usize) -> Option<SpanRef> {
        // SAFETY: as in `leaf`.
        unsafe { self.near.get(self.leaf_number(address))?.load(Acquire).as_ref() }?.get(address)
    }

    /// Does nothing outside what `cover` has covered.
    #[inline]
    pub fn set(&self, address: usize, span: Option<SpanRef>) {
        if let Some(leaf) = self.leaf(address) {
            leaf.entries[address % REACH / UNIT].store(as_entry(span), Relaxed);
        }
    }

    pub fn fill(&self, extent: Extent, span: Option<SpanRef>) {
        self.entries(extent).for_each(|entries| entries.iter().for_each(|entry| entry.store(as_entry(span), Relaxed)));
    }

    /// Removes the extent's entries, and gives back the pages that held nothing else.
    pub fn erase(&self, extent: Extent) {
        for entries in self.entries(extent) {
            let bounds = entries.as_ptr_range();
            let start = (bounds.start as usize).next_multiple_of(page_size());
            let whole =
                Extent { start, bytes: (bounds.end as usize).saturating_sub(start) / page_size() * page_size() };
            // SAFETY: the pages are a leaf's, and all their entries are to be null.
            let is_purged = whole.bytes > 0 && unsafe { Kernel.purge(whole) };
            let is_left = |entry: &&AtomicPtr<Span>| !is_purged || !whole.holds(entry.as_ptr() as usize);
            entries.iter().filter(is_left).for_each(|entry| entry.store(ptr::null_mut(), Relaxed));
        }
    }

    /// The extent's entries, leaf by leaf.
    fn entries(&self, extent: Extent) -> impl Iterator<Item = &[AtomicPtr<Span>]> {
        (extent.start / REACH..extent.end().div_ceil(REACH)).filter_map(move |leaf| {
            let (start, end) = (extent.start.max(leaf * REACH), extent.end().min((leaf + 1) * REACH));
            self.leaf(start)?.entries.get(start % REACH / UNIT..(end - leaf * REACH).div_ceil(UNIT))
        })
    }

    /// The note of whether the huge page around the address is asked for.
    pub fn asks_for_huge(&self, address: usize) -> Option<&AtomicBool> {
        Some(&self.leaf(address)?.asks_for_huge[address % REACH / HUGE_PAGE])
    }

    /// Makes room for the extent's entries.
    pub fn cover(&self, extent: Extent) -> Option<()> {
        let mut starts = (extent.start / REACH * REACH..extent.end()).step_by(REACH);
        starts.try_for_each(|address| Reserve(self, [ptr::null_mut(); 2]).cover(address))
    }

    pub fn reserve(&self) -> Option<Reserve<'_>> {
        let mut reserve = Reserve(self, self.spare.each_ref().map(|spare| spare.swap(ptr::null_mut(), Acquire)));
        for table in reserve.1.iter_mut().filter(|table| table.is_null()) {
            *table = new_table()?;
        }
        Some(reserve)
    }
}

impl Leaf {
    #[inline(always)]
    fn get(&self, address: usize) -> Option<SpanRef> {
        // SAFETY: entries are null or descriptors, which are never unmapped.
        unsafe { self.entries[address % REACH / UNIT].load(Relaxed).as_ref() }
    }
}

fn as_entry(span: Option<SpanRef>) -> *mut Span {
    span.map_or(ptr::null_mut(), |span| ptr::from_ref(span).cast_mut())
}

fn new_table() -> Option<*mut u8> {
    let table = Kernel.map(0, TABLE_BYTES, 1)?;
    Kernel.advise(table, Advice::SmallPages);
    Some(table.start as *mut u8)
}

/// # Safety
/// The table is null or from `new_table`, and nothing uses it.
unsafe fn drop_table<T>(table: *mut T) {
    if !table.is_null() {
        // SAFETY: the caller's promise.
        unsafe { Kernel.unmap(Extent { start: table as usize, bytes: TABLE_BYTES }) };
    }
}

impl Reserve<'_> {
    pub fn cover(mut self, address: usize) -> Option<()> {
        let (map, number) = (self.0, self.0.leaf_number(address) % ALL_LEAVES);
        let root = if number < ROOT_LEAVES { &map.near } else { self.install(&map.far[number / ROOT_LEAVES], 1)? };
        self.install(&root[number % ROOT_LEAVES], 0).map(drop)
    }

    fn install<'a, T>(&mut self, slot: &'a AtomicPtr<T>, which: usize) -> Option<&'a T> {
        // A write that changes nothing: a read would cost an untouched page a second fault.
        if slot.compare_exchange(ptr::null_mut(), ptr::null_mut(), Relaxed, Relaxed).is_ok() {
            let table = &mut self.1[which];
            *table = Some(*table).filter(|table| !table.is_null()).or_else(new_table)?;
            if slot.compare_exchange(ptr::null_mut(), table.cast(), AcqRel, Relaxed).is_ok() {
                *table = ptr::null_mut();
            }
        }
        // SAFETY: a zeroed table is an empty one, and it stays mapped as long as the map.
        unsafe { slot.load(Acquire).as_ref() }
    }
}

impl Drop for Reserve<'_> {
    fn drop(&mut self) {
        for (spare, table) in self.0.spare.iter().zip(self.1).filter(|(_, table)| !table.is_null()) {
            if spare.compare_exchange(ptr::null_mut(), table, Release, Relaxed).is_err() {
                // SAFETY: no one else has seen the table.
                unsafe { drop_table(table) };
            }
        }
    }
}

impl Drop for PageMap {
    fn drop(&mut self) {
        // SAFETY: these are the map's own tables, and the map is going away.
        unsafe {
            let far = self.far.iter().filter_map(|root| root.load(Relaxed).as_ref());
            far.chain([&self.near]).flatten().for_each(|leaf| drop_table(leaf.load(Relaxed)));
            self.far.iter().for_each(|root| drop_table(root.load(Relaxed)));
            self.spare.iter().for_each(|table| drop_table(table.load(Relaxed)));
        }
    }
}
