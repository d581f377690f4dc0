//! How a block that one thread frees gets back to the thread that owns its slab.
//!
//! The sender gathers blocks into a parcel for each owner, and pushes a whole parcel on the owner's inbox with one
//! atomic operation. A parcel needs no memory: it is a chain of carriers, which are freed blocks. A carrier's first word
//! leads to the next, and its other words name further blocks, whose memory neither thread then has to touch.
//!
//! Blocks that were made together are often freed together. So one word names up to sixteen neighbours in a bitmap slab,
//! and the owner frees them in one step.

use super::{
    Shared,
    block::Block,
    gate::Errand,
    heap::Heap,
    slab::{Place, Slab, double_free},
};
use crate::{
    os::arch::{ADDRESS_BITS, prefetch},
    spans::{PageMap, UNIT},
    sync::{AtomicBool, AtomicUsize, Cell},
};
use core::sync::atomic::{
    AtomicUsize as Gauge,
    Ordering::{AcqRel, Acquire, Relaxed},
};

const WORD: usize = size_of::<usize>();
const OPEN_PARCELS: usize = 8;
const OPEN_GROUPS: usize = 32;
/// A parcel leaves when it weighs this much. A block weighs its size, and at least `LEAST_WEIGHT`.
const PARCEL_WEIGHT: usize = 64 << 10;
const LEAST_WEIGHT: usize = 128;
/// An inbox that has grown to this belongs to a thread that is not allocating, so senders empty it themselves.
const NEGLECTED: usize = 8 << 20;

/// On a cache line of its own, as other threads write to it.
#[repr(align(64))]
pub struct Inbox {
    carriers: AtomicUsize,
    /// Roughly the bytes that wait. Any value is safe, so loom need not explore it.
    backlog: Gauge,
    /// Set before the last `take` of a heap that is being parked. A sender whose parcel that `take` missed has
    /// synchronised with it through `carriers`, and so sees the flag.
    pub parked: AtomicBool,
}

impl Inbox {
    pub fn new() -> Self {
        Self { carriers: AtomicUsize::new(0), backlog: Gauge::new(0), parked: AtomicBool::new(false) }
    }

    /// Empties the parcel, which has at least one block, into the inbox. True if the sender has to deal with the inbox,
    /// because its owner will not.
    pub fn push(&self, parcel: &Parcel) -> bool {
        let (newest, seat) = (parcel.newest.take(), parcel.seat.take());
        // SAFETY: the parcel's blocks are the sender's until the exchange, and the seat lies within the newest carrier.
        unsafe {
            if seat < parcel.seats_end.take() {
                (seat as *mut usize).write(0);
            }
            let mut waiting = self.carriers.load(Relaxed);
            loop {
                (parcel.oldest.get() as *mut usize).write(waiting);
                match self.carriers.compare_exchange(waiting, newest, AcqRel, Relaxed) {
                    Ok(_) => break,
                    Err(now) => waiting = now,
                }
            }
        }
        parcel.weight.set(0);
        let bytes = parcel.bytes.take();
        let backlog = self.backlog.fetch_add(bytes, Relaxed) + bytes;
        self.parked.load(Relaxed) || backlog >= NEGLECTED
    }

    pub fn is_piling_up(&self) -> bool {
        self.backlog.load(Relaxed) >= NEGLECTED / 16
    }

    pub fn take(&self) -> Delivery {
        self.backlog.store(0, Relaxed);
        Delivery(self.carriers.swap(0, AcqRel))
    }

    pub fn has_post(&self) -> bool {
        self.carriers.load(Relaxed) != 0
    }
}

/// What a carrier's word names: a block's address and, above that, none or some of the bits of its group.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Item(usize);

impl Item {
    const BITS_AT: u32 = usize::BITS - u16::BITS;

    #[inline(always)]
    fn new(block: Block, bits: u16) -> Self {
        const { assert!(ADDRESS_BITS <= Self::BITS_AT) };
        Self(block.address() | usize::from(bits) << Self::BITS_AT)
    }

    /// `None` for the zero that ends a carrier's words.
    #[inline(always)]
    fn block(self) -> Option<Block> {
        Block::at(self.0 % (1 << Self::BITS_AT))
    }

    #[inline(always)]
    fn bits(self) -> u16 {
        (self.0 >> Self::BITS_AT) as u16
    }
}

/// The blocks that were in an inbox.
pub struct Delivery(usize);

impl Delivery {
    /// A carrier is visited after the blocks that it names, and is not read again, so `visit` may free each block.
    pub fn for_each(&self, map: &PageMap, mut visit: impl FnMut(Slab, Block)) {
        self.for_each_item(map, |slab, block, bits| match bits {
            0 => visit(slab, block),
            _ => slab.group(block, bits).for_each(|block| visit(slab, block)),
        });
    }

    /// `visit` gets a block and the bits of its group, or no bits for that block alone.
    #[inline(always)]
    fn for_each_item(&self, map: &PageMap, mut visit: impl FnMut(Slab, Block, u16)) {
        let mut next = self.0;
        while let Some(carrier) = Block::at(next) {
            let slab = Slab::of(map, carrier);
            // SAFETY: `Parcel::add` and `Inbox::push` wrote these words, up to the first zero.
            let word = |index: usize| unsafe { carrier.pointer::<usize>().add(index).read() };
            next = word(0);
            prefetch(next);
            for item in (1..seats(slab) + 1).map(|index| Item(word(index))) {
                let Some(block) = item.block() else { break };
                visit(Slab::of(map, block), block, item.bits());
            }
            visit(slab, carrier, 0);
        }
    }
}

/// How many other blocks a carrier from this slab can name.
fn seats(slab: Slab) -> usize {
    (slab.block_size.get() as usize / WORD).min(64) - 1
}

/// Each field is a cell of its own. Copying the whole would load across recent stores, and so wait for the cache misses
/// of every store before them.
#[derive(Default)]
pub struct Parcel {
    newest: Cell<usize>,
    oldest: Cell<usize>,
    /// The newest carrier's words that are still empty.
    seat: Cell<usize>,
    seats_end: Cell<usize>,
    bytes: Cell<usize>,
    weight: Cell<usize>,
}

impl Parcel {
    /// # Safety
    /// The caller gives up this block of the slab.
    pub unsafe fn of(slab: Slab, block: Block) -> Self {
        let parcel = Self::default();
        // SAFETY: the caller's promise.
        unsafe { parcel.add(slab, block, 0) };
        parcel.weigh(slab);
        parcel
    }

    /// Gives the word that names the block, unless the block has become a carrier.
    ///
    /// # Safety
    /// The caller gives up this block of the slab. `bit` is the block's in its group, or zero.
    #[inline(always)]
    unsafe fn add(&self, slab: Slab, block: Block, bit: u16) -> Option<usize> {
        let seat = self.seat.get();
        if seat < self.seats_end.get() {
            // SAFETY: the word lies in a block that the parcel holds.
            unsafe { (seat as *mut Item).write(Item::new(block, bit)) };
            self.seat.set(seat + WORD);
            return Some(seat);
        }
        let before = self.newest.replace(block.address());
        // SAFETY: the block is the parcel's now.
        unsafe { block.pointer::<usize>().write(before) };
        if before == 0 {
            self.oldest.set(block.address());
        }
        self.seat.set(block.address() + WORD);
        self.seats_end.set(block.address() + (1 + seats(slab)) * WORD);
        None
    }

    /// Counts one more block of this slab.
    #[inline(always)]
    fn weigh(&self, slab: Slab) {
        let size = slab.block_size.get() as usize;
        self.bytes.set(self.bytes.get() + size);
        self.weight.set(self.weight.get() + size.max(LEAST_WEIGHT));
    }
}

#[derive(Default)]
struct OpenParcel {
    recipient: Cell<Option<&'static Heap>>,
    /// The block that was last sent to the recipient. If its slab has changed hands, it may have joined its group in
    /// another parcel, and can be in use again once that has left. So any parcel that leaves clears this.
    last: Cell<Option<Block>>,
    parcel: Parcel,
}

#[derive(Default)]
pub struct Outbox {
    parcels: [OpenParcel; OPEN_PARCELS],
    /// By bin, the group that a block was last sent from, and the word in an open parcel that names it. A parcel that
    /// leaves or changes its recipient clears them all.
    groups: [Cell<usize>; OPEN_GROUPS],
    words: [Cell<usize>; OPEN_GROUPS],
}

impl Outbox {
    /// # Safety
    /// The caller gives up this block of the slab, and the parcel is one of this outbox.
    #[inline(always)]
    unsafe fn add(&self, parcel: &Parcel, slab: Slab, block: Block) {
        let slot = slab.bin_id().index() % OPEN_GROUPS;
        // SAFETY: the caller's promise. While a group is noted, its word lies in a carrier that has not left.
        unsafe {
            match slab.place_of(block) {
                Some(Place { group, bit }) if group == self.groups[slot].get() => {
                    let item = &mut *(self.words[slot].get() as *mut Item);
                    if item.bits() & bit != 0 {
                        double_free(block);
                    }
                    *item = Item::new(block, item.bits() | bit);
                }
                Some(Place { group, bit }) => {
                    if let Some(word) = parcel.add(slab, block, bit) {
                        self.groups[slot].set(group);
                        self.words[slot].set(word);
                    }
                }
                None => _ = parcel.add(slab, block, 0),
            }
        }
        parcel.weigh(slab);
    }
}

impl Heap {
    /// Frees a block that another heap owns. True if a parcel has left.
    ///
    /// # Safety
    /// The caller gives up this block of the slab.
    #[inline(always)]
    pub unsafe fn send(&self, owner: &'static Heap, slab: Slab, block: Block) -> bool {
        let sent = &self.bin(slab.bin_id()).sent;
        sent.set(sent.get().wrapping_add(1));
        // Loom needs each execution to repeat the last, wherever the kernel has put the heaps.
        let address = if cfg!(loom) { owner.address() % UNIT } else { owner.address() };
        let hash = address.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let open = &self.outbox.parcels[hash >> (usize::BITS - OPEN_PARCELS.ilog2())];
        // SAFETY: the caller's promise.
        unsafe {
            if open.recipient.get().is_some_and(|recipient| recipient.address() == owner.address()) {
                self.pack(open, slab, block)
            } else {
                self.readdress(open, owner, slab, block);
                true
            }
        }
    }

    /// # Safety
    /// As for `send`.
    #[cold]
    #[inline(never)]
    unsafe fn readdress(&self, open: &OpenParcel, owner: &'static Heap, slab: Slab, block: Block) {
        self.dispatch(open);
        open.recipient.set(Some(owner));
        // SAFETY: the caller's promise.
        unsafe { self.pack(open, slab, block) };
    }

    /// # Safety
    /// As for `send`.
    #[inline(always)]
    unsafe fn pack(&self, open: &OpenParcel, slab: Slab, block: Block) -> bool {
        if open.last.replace(Some(block)) == Some(block) {
            double_free(block);
        }
        // SAFETY: the caller's promise.
        unsafe { self.outbox.add(&open.parcel, slab, block) };
        let is_full = open.parcel.weight.get() >= PARCEL_WEIGHT;
        if is_full {
            self.dispatch(open);
        }
        is_full
    }

    #[cold]
    #[inline(never)]
    fn dispatch(&self, open: &OpenParcel) {
        self.outbox.groups.iter().for_each(|group| group.set(0));
        self.outbox.parcels.iter().for_each(|open| open.last.set(None));
        if let Some(recipient) = open.recipient.replace(None) {
            self.shared.post(recipient, &open.parcel);
        }
    }

    pub(super) fn flush_post(&self) {
        self.outbox.parcels.iter().for_each(|open| self.dispatch(open));
    }

    /// Frees the blocks that wait in the inbox. Those whose slab has changed hands since are sent on.
    pub fn collect_post(&self) {
        if !self.inbox.has_post() {
            return;
        }
        // SAFETY: the senders gave these blocks up, and sent bits only for bitmap slabs.
        self.inbox.take().for_each_item(self.shared.map, |slab, block, bits| unsafe {
            if bits == 0 {
                self.free(slab, block);
            } else if slab.owner.load(Acquire) != self.address() || !slab.put_group(block, bits) {
                slab.group(block, bits).for_each(|block| self.free(slab, block));
            }
        });
    }
}

impl Shared {
    fn post(&self, recipient: &'static Heap, parcel: &Parcel) {
        self.schedule.note_slack(parcel.bytes.get());
        if !recipient.inbox.push(parcel) {
            return;
        }
        if recipient.inbox.parked.load(Relaxed) {
            self.registry.lock().attend(recipient);
        } else {
            // An owner that is at work opens the gate again, and collects the post itself.
            recipient.gate.close(&self.barriers, crate::os::milliseconds());
            recipient.gate.visit(&self.barriers, Errand::Collect, || recipient.collect_post());
        }
    }

    /// Frees a block for a thread that has no heap.
    ///
    /// # Safety
    /// The caller gives up this block of the slab.
    pub unsafe fn free_without_heap(&self, slab: Slab, block: Block) {
        // SAFETY: the caller's promise. A slab with a block in use has a heap for its owner.
        unsafe { self.post(Heap::at(slab.owner.load(Acquire)), &Parcel::of(slab, block)) };
    }
}
