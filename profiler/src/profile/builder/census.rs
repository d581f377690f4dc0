//! Laying a heap's live blocks over its resident pages, to tell what those pages hold.

use super::{
    attribution,
    catalogue::{Catalogue, ContextId},
    process::Process,
    rows::Key,
    tally::whole,
    territory::ADDRESS_MASK,
};
use crate::{
    capture::residency::{self, Resident},
    profile::{Census, Fingerprint, PageCensus, rounding},
};
use heapfit_config::limits::BLOCK_SIZE;
use rustc_hash::FxHashMap;
use std::ops::Range;

const MOST_PINNERS: usize = 64;
/// Heaps with more pages than this, and than some times the resident ones, are too sparse to look through.
const MOST_SPARSE_PAGES: u64 = 1 << 22;

/// Until the profile is finished, a context's fingerprint is its number.
pub fn provisional(context: ContextId) -> Fingerprint {
    Fingerprint(context.0.into())
}

/// `sees_all` says that no event was lost or left out.
pub fn take(process: &Process, resident: Resident, catalogue: &Catalogue, sees_all: bool, time_ns: u64) -> Census {
    let pages = (sees_all && !process.is_fork).then(|| Pages::read(process, resident)).flatten();
    // The program has run on while its pages were read.
    let resident = Resident::of(process.id).unwrap_or(resident);
    Census {
        time_ns,
        resident: resident.all,
        files: resident.files,
        live: whole(process.heap.live_bytes()),
        pages: pages.map(|pages| pages.count(process, catalogue)),
    }
}

/// The pages of a heap's territory.
struct Pages {
    size: u64,
    ranges: Vec<Range<u64>>,
    /// The index of each range's first page in the lists below.
    firsts: Vec<usize>,
    is_resident: Vec<bool>,
    occupied: Vec<u32>,
}

impl Pages {
    fn read(process: &Process, resident: Resident) -> Option<Self> {
        let size = residency::page_size();
        let ranges = process.heap.territory.pages(size);
        let mut count = 0;
        let firsts = ranges.iter().map(|range| {
            count += range.end - range.start;
            (count - (range.end - range.start)) as usize
        });
        let firsts = firsts.collect();
        let is_dense = count <= MOST_SPARSE_PAGES.max(8 * resident.all / size);
        let is_resident = is_dense.then(|| residency::anonymous_pages(process.id, &ranges))??;
        Some(Self { size, ranges, firsts, occupied: vec![0; is_resident.len()], is_resident })
    }

    /// Each page that the bytes lie in, and how many of them.
    fn under(&self, address: u64, bytes: u64) -> impl Iterator<Item = (usize, u32)> + use<> {
        let (shift, start) = (self.size.ilog2(), address & ADDRESS_MASK);
        let run = self.ranges.partition_point(|range| range.end <= start >> shift);
        let (range, first) = (self.ranges[run].clone(), self.firsts[run]);
        let end = (start + bytes).min(range.end << shift);
        (start >> shift..=(end - 1) >> shift).map(move |page| {
            (first + (page - range.start) as usize, (end.min((page + 1) << shift) - start.max(page << shift)) as u32)
        })
    }

    fn count(mut self, process: &Process, catalogue: &Catalogue) -> PageCensus {
        let footprint = |size: u64| match size <= u64::from(*BLOCK_SIZE.end()) && process.has_size_classes {
            true => rounding::by_quarters(size),
            false => rounding::by_glibc(size),
        };
        let (heap, page_size) = (&process.heap, self.size as u32);
        for block in heap.alive() {
            for (page, bytes) in self.under(block.address, footprint(block.size)) {
                self.occupied[page] = (self.occupied[page] + bytes).min(page_size);
            }
        }
        let (mut census, mut occupied) = (PageCensus::default(), 0);
        for (&is_resident, &bytes) in self.is_resident.iter().zip(&self.occupied) {
            occupied += u64::from(bytes);
            match (is_resident, bytes) {
                (false, _) => census.untouched += u64::from(bytes),
                (true, 0) => census.kept += self.size,
                (true, _) => census.pinned += u64::from(page_size - bytes),
            }
        }
        let live = whole(heap.live_bytes());
        (census.rounding, census.untouched) = (occupied.saturating_sub(live), census.untouched.min(live));

        // The blocks of a page share the blame for its free part by their sizes.
        let mut blame: FxHashMap<Key, f64> = FxHashMap::default();
        for block in heap.alive() {
            let pages = self.under(block.address, footprint(block.size)).filter(|&(page, _)| self.is_resident[page]);
            let free = |page: usize| f64::from(page_size - self.occupied[page]) / f64::from(self.occupied[page]);
            let pinned: f64 = pages.map(|(page, bytes)| free(page) * f64::from(bytes)).sum();
            if pinned > 0.0 {
                *blame.entry(Key::Site(heap.rows.site_of(block.route).0)).or_default() += pinned;
                if let Some((context, calls)) = block.sample {
                    *blame.entry(heap.rows.key(context)).or_default() += pinned * calls;
                }
            }
        }
        let pinners = attribution::by_context(blame.into_iter(), catalogue, MOST_PINNERS);
        census.pinners = pinners.into_iter().map(|(context, bytes)| (provisional(context), whole(bytes))).collect();
        census
    }
}
