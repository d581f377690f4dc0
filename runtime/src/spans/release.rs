//! Giving free spans back to the OS. A piece leaves the books under the lock, is purged or unmapped without it, and is
//! then entered again, so no thread waits for another's system call.

use super::{
    heap::SpanHeap,
    ledger::{Ledger, Terms},
    meta::Meta,
    recurrence::Recurrence,
    span::Zone,
};
use crate::os::{
    self,
    arch::HUGE_PAGE,
    pages::{Extent, Pages},
};
use core::sync::atomic::Ordering::Relaxed;

/// Purging less than this costs more in system calls and faults than the memory is worth.
const WORTH_PURGING: usize = 64 << 10;
/// Release by the clock goes in pieces of at most this, so that it can stop in time.
const TIMELY_PIECE: usize = 4 << 20;
/// Clean spans are what large blocks grow into, so a zone keeps this much of them mapped unless address space is short.
const AMPLE_ADDRESSES: usize = 64 << 20;
const ZONES: [Zone; 2] = [Zone::Main, Zone::Large];

#[derive(Clone, Copy)]
struct Piece {
    extent: Extent,
    zone: Zone,
}

impl Ledger {
    /// Takes out about `excess` bytes of the largest dirty span, if that has at least `smallest`.
    fn dirty_piece(&mut self, excess: usize, smallest: usize) -> Option<Piece> {
        let zone = ZONES.into_iter().max_by_key(|&zone| self.areas[zone as usize].dirty.tree.largest())?;
        let area = &mut self.areas[zone as usize];
        let may_go = excess > 0 && (!self.terms.is_locked || area.addresses.may_make_hole());
        let span = area.dirty.largest().filter(|span| may_go && span.bytes() >= smallest)?;
        let whole = area.dirty.remove(&mut self.meta, span);
        // Spans are reused from their start, so the end goes. Where it can, the cut spares a huge page the split.
        let cut = whole.end().saturating_sub(excess.max(WORTH_PURGING));
        let boundary = if whole.bytes >= 2 * HUGE_PAGE && self.terms.floor == 0 { HUGE_PAGE } else { self.grain };
        let (kept, extent) = whole.split((cut & !(boundary - 1)).saturating_sub(whole.start));
        area.dirty.insert(&mut self.meta, kept);
        self.leaving += extent.bytes;
        Some(Piece { extent, zone })
    }

    /// Takes out the part of a zone's largest clean span that lies between multiples of `alignment`, as far as the zone has
    /// more than `slack` clean bytes.
    fn clean_piece(&mut self, zone: Zone, slack: usize, alignment: usize) -> Option<Piece> {
        let area = &mut self.areas[zone as usize];
        let excess = area.clean.bytes.checked_sub(slack).filter(|_| area.addresses.may_make_hole())?;
        let span = area.clean.largest()?;
        let end = span.extent.get().end() / alignment * alignment;
        let start = span.start().max(end.saturating_sub(excess)).next_multiple_of(alignment);
        let bytes = end.checked_sub(start).filter(|&bytes| bytes >= WORTH_PURGING)?;
        Some(self.cut_clean(zone, span, Extent { start, bytes }))
    }

    fn cut_clean(&mut self, zone: Zone, span: super::SpanRef, extent: Extent) -> Piece {
        let clean = &mut self.areas[zone as usize].clean;
        let whole = clean.remove(&mut self.meta, span);
        let (before, rest) = whole.split(extent.start - whole.start);
        [before, rest.split(extent.bytes).1].into_iter().for_each(|kept| clean.insert(&mut self.meta, kept));
        self.leaving += extent.bytes;
        Piece { extent, zone }
    }

    /// Takes out a part of a clean span that shares a huge page with other spans, and so may be resident.
    fn huge_page_remainder(&mut self) -> Option<Piece> {
        let (map, newest, mut found) = (self.meta.map, self.newest_huge_page, None);
        self.areas[Zone::Main as usize].clean.tree.for_each(&mut |span| {
            let whole = span.extent.get();
            let head = whole.split((whole.start.next_multiple_of(HUGE_PAGE) - whole.start).min(whole.bytes)).0;
            let tail = whole.split(whole.bytes.saturating_sub(whole.end() % HUGE_PAGE)).1;
            let part = [head, tail].into_iter().find(|part| part.bytes > 0 && map.asks_for_huge(part.start));
            let in_newest = newest.filter(|&page| whole.holds(page + HUGE_PAGE - 1)).map(|page| {
                let start = whole.start.max(page);
                Extent { start, bytes: page + HUGE_PAGE - start }
            });
            let part = part.or(in_newest);
            found = found.or(part.map(|part| (span, part)));
        });
        let (span, part) = found.filter(|_| !self.terms.is_locked)?;
        self.newest_huge_page.take_if(|&mut page| part.end() == page + HUGE_PAGE);
        Some(self.cut_clean(Zone::Main, span, part))
    }

    /// The bytes that should be mapped for records now, before they are needed under the lock. A program that has locked
    /// its memory and warmed a reserve gets all that the reserve could come to need.
    pub(super) fn wanted_meta(&self) -> usize {
        self.meta.shortfall(if self.terms.is_locked { self.reserved().min(self.terms.floor) / 32 } else { 0 })
    }
}

impl<P: Pages + Clone> SpanHeap<P> {
    /// Makes the system calls that earlier changes to the books have called for.
    #[inline]
    pub fn settle(&self) {
        if self.is_unsettled.load(Relaxed) && self.is_unsettled.swap(false, Relaxed) {
            self.settle_now();
        }
    }

    #[cold]
    fn settle_now(&self) {
        let (ceiling, retained, dirty, meta) = {
            let ledger = self.ledger.lock();
            (ledger.ceiling, ledger.retained(), ledger.dirty(), ledger.wanted_meta())
        };
        if let Some(chunk) = (meta > 0).then(|| Meta::map_chunk(meta)).flatten() {
            self.ledger.lock().meta.supply(chunk);
        }
        if let Some(ceiling) = ceiling {
            let purged = self.release_down_to(|_| ceiling, WORTH_PURGING);
            let mut ledger = self.ledger.lock();
            (ledger.ceiling, ledger.purged_for_room) = (None, ledger.purged_for_room.saturating_add(purged));
            ledger.note_peak();
        }
        if dirty > retained {
            self.release_down_to(|ledger| (retained - retained / 4).max(ledger.terms.floor), 0);
        }
    }

    /// Releases dirty spans of at least `smallest` bytes, the largest first, until no more than `target` bytes are dirty.
    /// Gives the bytes that went.
    fn release_down_to(&self, target: impl Fn(&Ledger) -> usize, smallest: usize) -> usize {
        self.release(|ledger| {
            let piece = ledger.dirty_piece(ledger.dirty().saturating_sub(target(ledger)), smallest);
            ledger.recurrence.note_released(piece.map_or(0, |piece| piece.extent.bytes));
            ledger.low_water.note(ledger.dirty());
            piece
        })
    }

    /// Releases what `next` takes out, and then the address space that this has left over. Gives the bytes that went.
    fn release(&self, mut next: impl FnMut(&mut Ledger) -> Option<Piece>) -> usize {
        let mut ledger = self.ledger.lock();
        // Other threads may go on freeing, and this one has to get back to the program.
        let (most, mut released) = (ledger.dirty() + 8 * HUGE_PAGE, 0);
        while let Some(piece) = (released < most).then(|| next(&mut ledger)).flatten() {
            let is_locked = ledger.terms.is_locked;
            drop(ledger);
            let has_gone = if is_locked { self.unmap(piece, true) } else { self.purge(piece) };
            ledger = self.ledger.lock();
            if !has_gone {
                break;
            }
            released += piece.extent.bytes;
        }
        drop(ledger);
        if released > 0 {
            let ample = |ledger: &Ledger| AMPLE_ADDRESSES.max(ledger.used / 2).min(ledger.terms.allowance() / 2);
            self.unmap_clean(|ledger, zone| ample(ledger).max(2 * ledger.batch(zone)), HUGE_PAGE);
        }
        released
    }

    fn purge(&self, Piece { extent, zone }: Piece) -> bool {
        // SAFETY: the span was free, and is this thread's now.
        let is_purged = unsafe { self.purge_pages(extent) };
        let ledger = &mut *self.ledger.lock();
        let area = &mut ledger.areas[zone as usize];
        if is_purged { &mut area.clean } else { &mut area.dirty }.insert(&mut ledger.meta, extent);
        ledger.leaving = ledger.leaving.saturating_sub(extent.bytes);
        if !is_purged {
            // Older kernels do not purge locked memory. Asking again at every free would only waste time.
            ledger.terms.floor = usize::MAX;
        }
        is_purged
    }

    /// Gives back pages of a zone, for good: the kernel does not fill them in again to make a huge page.
    ///
    /// # Safety
    /// Nothing needs their contents.
    pub unsafe fn purge_pages(&self, extent: Extent) -> bool {
        self.stop_asking_for_huge_pages(extent);
        // SAFETY: the caller's promise.
        unsafe { self.pages().purge(extent) }
    }

    fn unmap(&self, Piece { extent, zone }: Piece, was_dirty: bool) -> bool {
        self.stop_asking_for_huge_pages(extent);
        // The entries go first: the addresses may be someone else's as soon as they are unmapped.
        self.map.erase(extent);
        // SAFETY: the span was free, and is this thread's now.
        let is_unmapped = unsafe { self.pages().unmap(extent) };
        let ledger = &mut *self.ledger.lock();
        let area = &mut ledger.areas[zone as usize];
        if is_unmapped {
            area.reserved = area.reserved.saturating_sub(extent.bytes);
            area.addresses.vacate(&mut ledger.meta, extent);
        } else {
            if was_dirty { &mut area.dirty } else { &mut area.clean }.insert(&mut ledger.meta, extent);
        }
        ledger.leaving = ledger.leaving.saturating_sub(extent.bytes);
        is_unmapped
    }

    /// The kernel charges a process for writable addresses, resident or not, when it forks and against `ulimit -v`.
    fn unmap_clean(&self, slack: impl Fn(&Ledger, Zone) -> usize, alignment: usize) {
        for zone in ZONES {
            let next = || {
                let mut ledger = self.ledger.lock();
                let (slack, alignment) = (slack(&ledger, zone), alignment.max(ledger.grain));
                ledger.clean_piece(zone, slack, alignment)
            };
            while next().is_some_and(|piece| self.unmap(piece, false)) {}
        }
    }

    /// Ends a step of the clock, which counts as having ended at `end`.
    pub fn end_step(&self, end: u64) {
        let ledger = &mut *self.ledger.lock();
        ledger.recurrence.end_step();
        ledger.low_water.end_step(end, ledger.dirty());
    }

    /// Releases what nothing has needed since `time`, while `may_go_on`. Gives the bytes that went.
    pub fn release_idle(&self, time: u64, may_go_on: impl Fn() -> bool) -> usize {
        let mut least = 4 * WORTH_PURGING;
        self.release(|ledger| {
            let idle = ledger.low_water.idle_since(time).min(ledger.dirty().saturating_sub(ledger.terms.floor));
            let is_due = idle >= core::mem::take(&mut least) && !ledger.terms.is_locked && may_go_on();
            let piece = is_due.then(|| ledger.dirty_piece(idle.min(TIMELY_PIECE), 0))??;
            ledger.recurrence.note_idle(piece.extent.bytes);
            ledger.low_water.shift(-(piece.extent.bytes as isize));
            Some(piece)
        })
    }

    /// Releases the untouched rest of the huge pages that the heap was last growing into.
    pub fn release_huge_page_remainders(&self) {
        self.release(Ledger::huge_page_remainder);
    }

    /// Releases every dirty span.
    pub fn release_all(&self) {
        self.release_down_to(|_| 0, 0);
        self.ledger.lock().recurrence.forget();
    }

    /// Gives back all free memory, and the address space that lies in whole huge pages.
    pub fn trim(&self) {
        self.release_huge_page_remainders();
        self.release_all();
        self.unmap_clean(|_, _| 0, HUGE_PAGE);
    }

    /// Gives back all the address space that can be had, for a mapping that has failed.
    #[cold]
    pub fn unmap_free_spans(&self) {
        (0..1000).take_while(|_| self.ledger.lock().leaving > 0).for_each(|_| os::nap(1));
        self.release_all();
        self.unmap_clean(|_, _| 0, 0);
    }

    /// Changes the terms, and gives up what the new ones do not allow.
    pub fn amend(&self, terms: Terms) {
        let is_tight = {
            let mut ledger = self.ledger.lock();
            let before = core::mem::replace(&mut ledger.terms, terms);
            if terms.retain != before.retain {
                ledger.recurrence = Recurrence::new(false);
            }
            self.review(&ledger);
            ledger.terms.allowance() < before.allowance() || ledger.terms.is_locked && !before.is_locked
        };
        self.settle();
        if is_tight {
            self.unmap_clean(|ledger, zone| ledger.batch(zone), 0);
        }
    }
}
