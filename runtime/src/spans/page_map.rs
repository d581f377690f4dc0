//! From any address to the descriptor of its span, in two loads.
//!
//! Every unit of a slab has a current entry, and so have the first and last unit of any other span. Entries in between
//! may be stale. Memory that is not ours has none, which is how foreign pointers are told apart.
//!
//! The tables are small, since `mlockall` and `ulimit -v` count even untouched ones. The map itself holds the root for
//! the addresses around the heap; other addresses take a third load. The leaves for the zone of the slabs lie side by
//! side as a window, in which `free` needs only one.

use super::span::{Span, SpanRef};
use crate::os::{
    arch::{ADDRESS_BITS, HUGE_PAGE},
    pages::{Advice, Extent, Kernel, Pages, page_size},
};
use core::{
    ptr,
    sync::atomic::{
        AtomicPtr, AtomicU16, AtomicUsize,
        Ordering::{AcqRel, Acquire, Relaxed, Release},
    },
};

/// Spans are multiples of this, and of the page size.
pub const UNIT: usize = 4 << 10;
/// The addresses that one leaf covers.
pub const REACH: usize = 32 << 20;
const ROOT_LEAVES: usize = 16 << 10;
const ALL_LEAVES: usize = (1 << ADDRESS_BITS) / REACH;
/// What is mapped for a leaf and for a root: whole pages of any size.
const TABLE_BYTES: [usize; 2] = [size_of::<Leaf>(), size_of::<Root>().next_multiple_of(size_of::<Leaf>())];
const LEAF: usize = 0;
const ROOT: usize = 1;
const WINDOW_LEAVES: usize = 4 << 10;

#[repr(C)]
struct Leaf {
    entries: [AtomicPtr<Span>; REACH / UNIT],
}

#[repr(C)]
struct Root {
    leaves: [AtomicPtr<Leaf>; ROOT_LEAVES],
    /// For each leaf, a bit for each huge page's worth of addresses that asks for one.
    asks_for_huge: [AtomicU16; ROOT_LEAVES],
}

const _: () = assert!(REACH / HUGE_PAGE <= u16::BITS as usize);

/// The entries for `units` units from `first_unit` on are one array. It grows as long as the kernel puts each next leaf
/// behind the last.
#[repr(C)]
pub struct Window {
    pub(crate) first_unit: AtomicUsize,
    pub(crate) entries: AtomicUsize,
    units: AtomicUsize,
}

impl Window {
    #[inline(always)]
    pub fn units(&self) -> usize {
        self.units.load(Acquire)
    }
}

/// Empty when zeroed. A span's entries are written by whoever holds the span.
#[repr(C)]
pub struct PageMap {
    pub window: Window,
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
    /// Makes the half terabyte from `lowest` up quick to look up, and starts the window at `slabs`, which lies in it. The
    /// window's own pages go below that. Comes before all other calls.
    pub fn focus(&self, lowest: usize, slabs: usize) {
        let start = slabs / REACH * REACH;
        self.first_near.store(lowest / REACH, Relaxed);
        self.window.first_unit.store(start / UNIT, Relaxed);
        self.window.entries.store(start - (WINDOW_LEAVES + 1) * size_of::<Leaf>(), Relaxed);
    }

    #[inline(always)]
    fn leaf_number(&self, address: usize) -> usize {
        (address / REACH).wrapping_sub(self.first_near.load(Relaxed))
    }

    /// The root for the address, and its leaf's place there.
    #[inline(always)]
    fn root(&self, address: usize) -> Option<(&Root, usize)> {
        let number = self.leaf_number(address);
        let root = match number {
            ..ROOT_LEAVES => &self.near,
            _ if address >> ADDRESS_BITS != 0 => return None,
            // SAFETY: tables are published zeroed, and stay mapped as long as the map.
            _ => unsafe { self.far[number % ALL_LEAVES / ROOT_LEAVES].load(Acquire).as_ref() }?,
        };
        Some((root, number % ROOT_LEAVES))
    }

    #[inline(always)]
    fn leaf(&self, address: usize) -> Option<&Leaf> {
        let (root, place) = self.root(address)?;
        // SAFETY: as in `root`.
        unsafe { root.leaves[place].load(Acquire).as_ref() }
    }

    /// Whoever gave this thread a block has also made the block's entry visible to it.
    #[inline]
    pub fn get(&self, address: usize) -> Option<SpanRef> {
        self.leaf(address)?.get(address)
    }

    /// The same in the window's first `units` only.
    ///
    /// # Safety
    /// The window has been seen to have that many.
    #[inline(always)]
    pub unsafe fn get_in_window(&self, address: usize, units: usize) -> Option<SpanRef> {
        let unit =
            Some((address / UNIT).wrapping_sub(self.window.first_unit.load(Relaxed))).filter(|&unit| unit < units)?;
        // SAFETY: the caller's promise. Entries are null or descriptors, which are never unmapped.
        unsafe { (*(self.window.entries.load(Relaxed) as *const AtomicPtr<Span>).add(unit)).load(Relaxed).as_ref() }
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

    /// Whether the huge page around the address is asked for.
    pub fn asks_for_huge(&self, address: usize) -> bool {
        self.root(address).is_some_and(|(root, place)| root.asks_for_huge[place].load(Relaxed) & huge_bit(address) != 0)
    }

    /// Notes whether it is, and gives what was noted before.
    pub fn set_asks_for_huge(&self, address: usize, asks: bool) -> bool {
        let Some((root, place)) = self.root(address) else { return false };
        let (bits, bit) = (&root.asks_for_huge[place], huge_bit(address));
        (if asks { bits.fetch_or(bit, Relaxed) } else { bits.fetch_and(!bit, Relaxed) }) & bit != 0
    }

    /// Makes room for the extent's entries.
    pub fn cover(&self, extent: Extent) -> Option<()> {
        while self.widen_window(extent).is_some() {}
        let mut starts = (extent.start / REACH * REACH..extent.end()).step_by(REACH);
        starts.try_for_each(|address| Reserve(self, [ptr::null_mut(); 2]).cover(address))
    }

    /// Adds a leaf if the extent reaches beyond the window from within it, or from close by. Of threads that try at once,
    /// the kernel gives one the leaf's place.
    fn widen_window(&self, extent: Extent) -> Option<()> {
        let (units, entries) = (self.window.units(), self.window.entries.load(Relaxed));
        let (end, leaves) = ((self.window.first_unit.load(Relaxed) + units) * UNIT, units * UNIT / REACH);
        let is_wanted = entries != 0 && extent.end() > end && extent.start < end + 8 * REACH && leaves < WINDOW_LEAVES;
        let slot = self.near.leaves.get(self.leaf_number(end)).filter(|_| is_wanted)?;
        let place = entries + leaves * size_of::<Leaf>();
        let leaf = is_empty(slot).then(|| new_table(place, LEAF))??.cast();
        if leaf as usize != place || slot.compare_exchange(ptr::null_mut(), leaf, AcqRel, Relaxed).is_err() {
            // SAFETY: no one else has seen the table.
            unsafe { drop_table(leaf, LEAF) };
            return None;
        }
        self.window.units.store(units + REACH / UNIT, Release);
        Some(())
    }

    pub fn reserve(&self) -> Option<Reserve<'_>> {
        let mut reserve = Reserve(self, self.spare.each_ref().map(|spare| spare.swap(ptr::null_mut(), Acquire)));
        for (kind, table) in reserve.1.iter_mut().enumerate().filter(|(_, table)| table.is_null()) {
            *table = new_table(0, kind)?;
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

fn huge_bit(address: usize) -> u16 {
    1 << (address % REACH / HUGE_PAGE)
}

/// By a write that changes nothing: a read would cost an untouched page a second fault.
fn is_empty<T>(slot: &AtomicPtr<T>) -> bool {
    slot.compare_exchange(ptr::null_mut(), ptr::null_mut(), Relaxed, Relaxed).is_ok()
}

fn new_table(hint: usize, kind: usize) -> Option<*mut u8> {
    let table = Kernel.map(hint, TABLE_BYTES[kind], 1)?;
    Kernel.advise(table, Advice::SmallPages);
    Some(table.start as *mut u8)
}

/// # Safety
/// The table is null or from `new_table`, and nothing uses it.
unsafe fn drop_table<T>(table: *mut T, kind: usize) {
    if !table.is_null() {
        // SAFETY: the caller's promise.
        unsafe { Kernel.unmap(Extent { start: table as usize, bytes: TABLE_BYTES[kind] }) };
    }
}

impl Reserve<'_> {
    pub fn cover(mut self, address: usize) -> Option<()> {
        let (map, number) = (self.0, self.0.leaf_number(address));
        let far = &map.far[number % ALL_LEAVES / ROOT_LEAVES];
        let root = if number < ROOT_LEAVES { &map.near } else { self.install(far, ROOT)? };
        self.install(&root.leaves[number % ROOT_LEAVES], LEAF).map(drop)
    }

    fn install<'a, T>(&mut self, slot: &'a AtomicPtr<T>, kind: usize) -> Option<&'a T> {
        if is_empty(slot) {
            let table = &mut self.1[kind];
            *table = Some(*table).filter(|table| !table.is_null()).or_else(|| new_table(0, kind))?;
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
        for (kind, (spare, table)) in
            self.0.spare.iter().zip(self.1).enumerate().filter(|(_, (_, table))| !table.is_null())
        {
            if spare.compare_exchange(ptr::null_mut(), table, Release, Relaxed).is_err() {
                // SAFETY: no one else has seen the table.
                unsafe { drop_table(table, kind) };
            }
        }
    }
}

impl Drop for PageMap {
    fn drop(&mut self) {
        // SAFETY: these are the map's own tables, and the map is going away.
        unsafe {
            let far = self.far.iter().filter_map(|root| root.load(Relaxed).as_ref());
            far.chain([&self.near]).flat_map(|root| &root.leaves).for_each(|leaf| drop_table(leaf.load(Relaxed), LEAF));
            self.far.iter().for_each(|root| drop_table(root.load(Relaxed), ROOT));
            self.spare.iter().enumerate().for_each(|(kind, table)| drop_table(table.load(Relaxed), kind));
        }
    }
}
