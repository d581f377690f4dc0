//! How a block that one thread frees gets back to the thread that owns its slab.
//!
//! The sender gathers blocks into a parcel for each owner, and pushes a whole parcel on the owner's inbox with one
//! atomic operation. A parcel needs no memory: it is a chain of carriers, which are freed blocks. A carrier's first word
//! leads to the next, and its other words name further blocks, whose memory neither thread then has to touch.

use super::{
    Shared,
    heap::Heap,
    slab::{Block, Slab, double_free},
};
use crate::{
    spans::PageMap,
    sync::{AtomicBool, AtomicUsize, Cell},
};
use core::sync::atomic::{
    AtomicUsize as Gauge,
    Ordering::{AcqRel, Acquire, Relaxed},
};

const OPEN_PARCELS: usize = 8;
/// A parcel leaves when it weighs this much. A block weighs its size, and at least `LEAST_WEIGHT`.
const PARCEL_WEIGHT: usize = 32 << 10;
const LEAST_WEIGHT: usize = 256;
/// An inbox that has grown to this belongs to a thread that is not allocating, so senders look through it themselves.
const NEGLECTED: usize = 8 << 20;

/// On a cache line of its own, as other threads write to it.
#[repr(align(64))]
pub struct Inbox {
    carriers: AtomicUsize,
    /// Roughly the bytes that wait, and the amount at which they count as neglected. Any values are safe, so loom need
    /// not explore them.
    backlog: Gauge,
    patience: Gauge,
    /// Set before the last `take` of a heap that is being parked. A sender whose parcel that `take` missed has
    /// synchronised with it through `carriers`, and so sees the flag.
    pub parked: AtomicBool,
}

impl Inbox {
    pub fn new() -> Self {
        Self {
            carriers: AtomicUsize::new(0),
            backlog: Gauge::new(0),
            patience: Gauge::new(NEGLECTED),
            parked: AtomicBool::new(false),
        }
    }

    /// True if the sender has to deal with the inbox, because its owner will not.
    pub fn push(&self, parcel: Parcel) -> bool {
        // SAFETY: the parcel's blocks are the sender's until the exchange, and `seat` lies within the newest carrier.
        unsafe {
            if parcel.seats > 0 {
                (parcel.seat as *mut usize).write(0);
            }
            let mut waiting = self.carriers.load(Relaxed);
            loop {
                (parcel.oldest as *mut usize).write(waiting);
                match self.carriers.compare_exchange(waiting, parcel.newest, AcqRel, Relaxed) {
                    Ok(_) => break,
                    Err(now) => waiting = now,
                }
            }
        }
        let backlog = self.backlog.fetch_add(parcel.bytes, Relaxed) + parcel.bytes;
        self.parked.load(Relaxed) || backlog >= self.patience.load(Relaxed)
    }

    pub fn take(&self) -> Delivery {
        self.backlog.store(0, Relaxed);
        self.patience.store(NEGLECTED, Relaxed);
        Delivery(self.carriers.swap(0, AcqRel))
    }

    /// Waits for twice what is there now, so that looking through the inbox stays linear in time.
    pub fn extend_patience(&self) {
        self.patience.store(NEGLECTED.max(2 * self.backlog.load(Relaxed)), Relaxed);
    }
}

/// The blocks that were in an inbox.
pub struct Delivery(usize);

impl Delivery {
    /// A carrier is visited after the blocks that it names, and is not read again, so `visit` may free each block.
    pub fn for_each(&self, map: &PageMap, mut visit: impl FnMut(Slab, Block)) {
        let slab_of = |block: Block| match map.get(block.address()) {
            Some(span) if span.owner.load(Relaxed) != crate::spans::NO_OWNER => Slab(span),
            _ => double_free(block),
        };
        let mut next = self.0;
        while let Some(carrier) = Block::at(next) {
            let slab = slab_of(carrier);
            // SAFETY: `Parcel::add` and `Inbox::push` wrote these words, up to the first zero.
            let word = |index: usize| unsafe { carrier.pointer::<usize>().add(index).read() };
            next = word(0);
            (1..=seats(slab)).map_while(|index| Block::at(word(index))).for_each(|block| visit(slab_of(block), block));
            visit(slab, carrier);
        }
    }
}

/// How many other blocks a carrier from this slab can name.
fn seats(slab: Slab) -> usize {
    (slab.block_size.get() as usize / size_of::<usize>()).min(16) - 1
}

#[derive(Clone, Copy, Default)]
pub struct Parcel {
    newest: usize,
    oldest: usize,
    /// The next empty word in the newest carrier, and how many are left.
    seat: usize,
    seats: usize,
    bytes: usize,
    weight: usize,
}

impl Parcel {
    /// # Safety
    /// The caller gives up this block of the slab.
    #[inline]
    pub unsafe fn add(mut self, slab: Slab, block: Block) -> Self {
        // SAFETY: both words lie in blocks that the parcel holds.
        unsafe {
            if self.seats > 0 {
                (self.seat as *mut usize).write(block.address());
                (self.seat, self.seats) = (self.seat + size_of::<usize>(), self.seats - 1);
            } else {
                block.pointer::<usize>().write(self.newest);
                if self.newest == 0 {
                    self.oldest = block.address();
                }
                (self.newest, self.seat, self.seats) =
                    (block.address(), block.address() + size_of::<usize>(), seats(slab));
            }
        }
        let size = slab.block_size.get() as usize;
        Self { bytes: self.bytes + size, weight: self.weight + size.max(LEAST_WEIGHT), ..self }
    }
}

struct OpenParcel {
    recipient: Cell<Option<&'static Heap>>,
    parcel: Cell<Parcel>,
    last: Cell<Option<Block>>,
}

pub struct Outbox([OpenParcel; OPEN_PARCELS]);

impl Outbox {
    pub fn new() -> Self {
        Self(core::array::from_fn(|_| OpenParcel {
            recipient: Cell::new(None),
            parcel: Cell::new(Parcel::default()),
            last: Cell::new(None),
        }))
    }
}

impl Heap {
    /// Frees a block that another heap owns.
    ///
    /// # Safety
    /// The caller gives up this block of the slab.
    #[inline]
    pub(super) unsafe fn send(&self, owner: &'static Heap, slab: Slab, block: Block) {
        let open =
            &self.outbox.0[owner.address().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - OPEN_PARCELS.ilog2())];
        if open.recipient.get().is_none_or(|recipient| recipient.address() != owner.address()) {
            self.dispatch(open);
            open.recipient.set(Some(owner));
        }
        if open.last.replace(Some(block)) == Some(block) {
            double_free(block);
        }
        // SAFETY: the caller's promise.
        let parcel = unsafe { open.parcel.get().add(slab, block) };
        open.parcel.set(parcel);
        if parcel.weight >= PARCEL_WEIGHT {
            self.dispatch(open);
        }
    }

    #[cold]
    fn dispatch(&self, open: &OpenParcel) {
        if let Some(recipient) = open.recipient.replace(None) {
            open.last.set(None);
            self.shared.post(recipient, open.parcel.replace(Parcel::default()));
        }
    }

    pub(super) fn flush_post(&self) {
        self.outbox.0.iter().for_each(|open| self.dispatch(open));
    }

    /// Frees the blocks that wait in the inbox. Those whose slab has changed hands since are sent on.
    pub fn collect_post(&self) {
        if self.inbox.carriers.load(Relaxed) != 0 {
            // SAFETY: the senders gave these blocks up.
            self.inbox.take().for_each(self.shared.map, |slab, block| unsafe { self.free(slab, block) });
        }
    }
}

impl Shared {
    fn post(&self, recipient: &'static Heap, parcel: Parcel) {
        if recipient.inbox.push(parcel) {
            self.registry.lock().attend(recipient);
        }
    }

    /// Frees a block for a thread that has no heap.
    ///
    /// # Safety
    /// The caller gives up this block of the slab.
    pub unsafe fn free_without_heap(&self, slab: Slab, block: Block) {
        // SAFETY: the caller's promise. A slab with a block in use has a heap for its owner.
        unsafe { self.post(Heap::at(slab.owner.load(Acquire)), Parcel::default().add(slab, block)) };
    }
}
