//! Memory for the allocator's own records, and the descriptors that are made of it.

use super::{
    page_map::{PageMap, UNIT},
    span::{Kind, Span, SpanRef, Zone},
};
use crate::os::pages::{Advice, Extent, Kernel, Pages};
use core::ptr;

const LINE: usize = 64;
const CHUNK: usize = 256 << 10;
/// With less than this left, the next chunk is mapped ahead of need.
const LOW: usize = 48 << 10;
/// Start-up touches this much in any case, and one call is cheaper than a fault for each page.
const USED_AT_START: usize = 32 << 10;
/// Enough for the bitmap of the largest slab of the smallest blocks, with room for rounding.
const MOST_REUSED_LINES: usize = 320;
/// More than one operation can use: splitting a buddy span takes one for each halving.
const SPARE_DESCRIPTORS: usize = 64;

/// The first line of a chunk.
struct Header {
    bytes: usize,
    /// The chunk that was supplied before this one.
    older: *mut Header,
    /// The next of the chunks that are still unused.
    next_unused: *mut Header,
}

/// Hands out whole cache lines, so that two threads' records never share one.
pub struct Meta {
    rest: Extent,
    newest: *mut Header,
    unused: *mut Header,
    unused_bytes: usize,
    supplied_bytes: usize,
    /// Free spans of an earlier generation are in no set, and stay as they are.
    pub(super) generation: u16,
    /// Lists of returned records, by their number of lines.
    returned: [usize; MOST_REUSED_LINES + 1],
    spare: Option<SpanRef>,
    spare_count: usize,
    pub map: &'static PageMap,
}

impl Meta {
    pub fn new(map: &'static PageMap) -> Self {
        Self {
            rest: Extent { start: 0, bytes: 0 },
            newest: ptr::null_mut(),
            unused: ptr::null_mut(),
            unused_bytes: 0,
            supplied_bytes: 0,
            generation: 0,
            returned: [0; _],
            spare: None,
            spare_count: 0,
            map,
        }
    }

    /// Abandons all that is not in use, without looking at it.
    pub(super) fn start_afresh(&mut self) {
        (self.rest.bytes, self.unused, self.unused_bytes) = (0, ptr::null_mut(), 0);
        (self.spare, self.spare_count, self.generation) = (None, 0, self.generation.wrapping_add(1));
        self.returned.fill(0);
    }

    /// The bytes to `supply` so that there are `ample` in all, and enough at hand for a while.
    pub(super) fn shortfall(&self, ample: usize) -> usize {
        ample.saturating_sub(self.supplied_bytes).max(LOW.saturating_sub(self.rest.bytes + self.unused_bytes))
    }

    pub(super) fn map_chunk(bytes: usize) -> Option<Extent> {
        Kernel
            .map(0, (bytes + LINE).next_multiple_of(CHUNK), 1)
            .inspect(|&chunk| Kernel.advise(chunk, Advice::SmallPages))
    }

    /// Takes a chunk from `map_chunk`.
    pub(super) fn supply(&mut self, chunk: Extent) {
        let header = chunk.start as *mut Header;
        // SAFETY: the chunk is new, and its first line is kept for this.
        unsafe { header.write(Header { bytes: chunk.bytes, older: self.newest, next_unused: self.unused }) };
        (self.newest, self.unused, self.unused_bytes) = (header, header, self.unused_bytes + chunk.bytes);
        self.supplied_bytes += chunk.bytes;
    }

    /// Goes on in a chunk with room for `bytes`. It has to map one only at start-up, and after a run of large records.
    #[cold]
    fn next_chunk(&mut self, bytes: usize) -> Option<()> {
        // SAFETY: `supply` wrote the header.
        if unsafe { self.unused.as_ref() }.is_none_or(|header| header.bytes < bytes + LINE) {
            let chunk = Self::map_chunk(bytes)?;
            if self.newest.is_null() {
                Kernel.advise(chunk.split(USED_AT_START).0, Advice::Prefault);
            }
            self.supply(chunk);
        }
        // SAFETY: as above.
        let Header { bytes, next_unused, .. } = unsafe { self.unused.read() };
        self.rest = Extent { start: self.unused as usize, bytes }.split(LINE).1;
        (self.unused, self.unused_bytes) = (next_unused, self.unused_bytes - bytes);
        Some(())
    }

    /// The address of `bytes` bytes with unspecified contents.
    pub fn take(&mut self, bytes: usize) -> Option<usize> {
        let lines = bytes.div_ceil(LINE).max(1);
        if let Some(list) = self.returned.get_mut(lines).filter(|list| **list != 0) {
            let record = *list;
            // SAFETY: `give` put the next record's address there.
            *list = unsafe { *(record as *const usize) };
            return Some(record);
        }
        self.take_zeroed(bytes)
    }

    /// The same in memory that has never been touched.
    pub fn take_zeroed(&mut self, bytes: usize) -> Option<usize> {
        let lines = bytes.div_ceil(LINE).max(1);
        if self.rest.bytes < lines * LINE {
            self.next_chunk(lines * LINE)?;
        }
        let (record, rest) = self.rest.split(lines * LINE);
        self.rest = rest;
        Some(record.start)
    }

    /// Moves the items into a record that is never given back.
    pub fn keep<T>(&mut self, items: impl ExactSizeIterator<Item = T>) -> Option<&'static mut [T]> {
        const { assert!(align_of::<T>() <= LINE) };
        let room = items.len();
        let place = self.take(room * size_of::<T>())? as *mut T;
        // SAFETY: the record is aligned and has room for that many, and the slice covers only those that were written.
        unsafe {
            let written = items.take(room).enumerate().map(|(index, item)| place.add(index).write(item)).count();
            Some(core::slice::from_raw_parts_mut(place, written))
        }
    }

    /// # Safety
    /// `take(bytes)` gave this address, and nothing uses it any more.
    pub unsafe fn give(&mut self, record: usize, bytes: usize) {
        if let Some(list) = self.returned.get_mut(bytes.div_ceil(LINE).max(1)) {
            // SAFETY: the record is at least a line long, and ours again.
            unsafe { *(record as *mut usize) = *list };
            *list = record;
        }
    }

    /// Tops up the spare descriptors. An operation that starts with this never runs out half-way.
    pub fn reserve_descriptors(&mut self) -> Option<()> {
        while self.spare_count < SPARE_DESCRIPTORS {
            let place = self.take(size_of::<Span>())? as *mut Span;
            // SAFETY: the record is large and aligned enough, and is never given back.
            self.retire(unsafe {
                place.write(Span::spare());
                &*place
            });
        }
        Some(())
    }

    /// A descriptor for the extent, entered in the page map at both ends.
    pub fn describe(&mut self, extent: Extent, kind: Kind, zone: Zone) -> Option<SpanRef> {
        let span = self.note(extent)?;
        span.generation.set(self.generation);
        span.kind.set(kind);
        span.zone.set(zone);
        self.place(span, extent);
        Some(span)
    }

    /// A descriptor that only holds the extent.
    pub(super) fn note(&mut self, extent: Extent) -> Option<SpanRef> {
        if self.spare.is_none() {
            let _ = self.reserve_descriptors();
        }
        let span = self.spare?;
        (self.spare, self.spare_count) = (span.after.get(), self.spare_count - 1);
        span.extent.set(extent);
        Some(span)
    }

    pub fn place(&self, span: SpanRef, extent: Extent) {
        span.extent.set(extent);
        self.map.set(extent.start, Some(span));
        if span.kind.get() != Kind::Mapped {
            self.map.set(extent.end() - UNIT, Some(span));
        }
    }

    /// Takes a descriptor back, and gives what it described.
    pub fn retire(&mut self, span: SpanRef) -> Extent {
        span.kind.set(Kind::Spare);
        span.after.set(self.spare);
        (self.spare, self.spare_count) = (Some(span), self.spare_count + 1);
        span.extent.get()
    }
}

impl Drop for Meta {
    fn drop(&mut self) {
        while !self.newest.is_null() {
            // SAFETY: `supply` wrote the header. Only a replay or a test drops its records, and lets no reference to
            // them out.
            unsafe {
                let Header { bytes, older, .. } = self.newest.read();
                Kernel.unmap(Extent { start: core::mem::replace(&mut self.newest, older) as usize, bytes });
            }
        }
    }
}
