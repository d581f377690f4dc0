//! From any address to the descriptor of its span, in two loads.
//!
//! Every unit of a slab has a current entry, and so have the first and last unit of any other span. Entries in between
//! may be stale. Memory that is not ours has none, which is how foreign pointers are told apart.

use super::span::{Span, SpanRef};
use crate::os::{
    arch::ADDRESS_BITS,
    pages::{Advice, Extent, Kernel, Pages},
};
use core::{
    ptr,
    sync::atomic::{
        AtomicPtr,
        Ordering::{Acquire, Relaxed, Release},
    },
};

/// Spans are multiples of this, and of the page size.
pub const UNIT: usize = 4 << 10;
/// The addresses that one leaf covers.
const REACH: usize = 1 << 30;

type Leaf = [AtomicPtr<Span>; REACH / UNIT];

/// Empty when zeroed. Only the holder of the span heap's lock writes to it.
pub struct PageMap {
    /// A leaf in reserve, for an address that is known only once it is too late to fail.
    spare: AtomicPtr<Leaf>,
    leaves: [AtomicPtr<Leaf>; (1 << ADDRESS_BITS) / REACH],
}

impl PageMap {
    #[inline(always)]
    fn entry(&self, address: usize) -> Option<&AtomicPtr<Span>> {
        // SAFETY: a leaf is published zeroed and stays mapped as long as the map.
        let leaf = unsafe { self.leaves.get(address / REACH)?.load(Acquire).as_ref() }?;
        Some(&leaf[address % REACH / UNIT])
    }

    /// Whoever gave this thread a block has also made the block's entry visible to it.
    #[inline(always)]
    pub fn get(&self, address: usize) -> Option<SpanRef> {
        // SAFETY: entries are null or descriptors, which are never unmapped.
        unsafe { self.entry(address)?.load(Relaxed).as_ref() }
    }

    /// Does nothing outside what `cover` has covered.
    pub fn set(&self, address: usize, span: Option<SpanRef>) {
        if let Some(entry) = self.entry(address) {
            entry.store(span.map_or(ptr::null_mut(), |span| ptr::from_ref(span).cast_mut()), Relaxed);
        }
    }

    pub fn fill(&self, extent: Extent, span: Option<SpanRef>) {
        (extent.start..extent.end()).step_by(UNIT).for_each(|address| self.set(address, span));
    }

    /// Makes sure that the next `cover` of a single address succeeds.
    pub fn reserve(&self) -> Option<()> {
        if self.spare.load(Relaxed).is_null() {
            let leaf = Kernel.map(0, size_of::<Leaf>(), 1)?;
            Kernel.advise(leaf, Advice::SmallPages);
            self.spare.store(leaf.start as *mut Leaf, Relaxed);
        }
        Some(())
    }

    pub fn cover(&self, extent: Extent) -> Option<()> {
        for leaf in self.leaves.get(extent.start / REACH..extent.end().div_ceil(REACH))? {
            // A write that changes nothing: a read would cost an untouched page a second fault.
            if leaf.compare_exchange(ptr::null_mut(), ptr::null_mut(), Relaxed, Relaxed).is_ok() {
                self.reserve()?;
                leaf.store(self.spare.swap(ptr::null_mut(), Relaxed), Release);
            }
        }
        Some(())
    }
}

impl Drop for PageMap {
    fn drop(&mut self) {
        for leaf in
            self.leaves.iter().chain([&self.spare]).map(|leaf| leaf.load(Relaxed)).filter(|leaf| !leaf.is_null())
        {
            // SAFETY: `reserve` mapped the leaf, and the map is going away.
            unsafe { Kernel.unmap(Extent { start: leaf as usize, bytes: size_of::<Leaf>() }) };
        }
    }
}
