//! All heaps of the process: handing them to threads, parking them, and the orphanage.

use super::{Shared, block::Block, classes::BinId, heap::Heap, post::Parcel, slab::Slab};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// How many heaps a new thread checks for a dead owner before it makes another.
const CHECKS_FOR_THE_DEAD: usize = 8;

#[derive(Default)]
pub struct Registry {
    newest: Option<&'static Heap>,
    parked: Option<&'static Heap>,
    pub(super) orphanage: Option<&'static Heap>,
    /// Where the search for dead owners goes on.
    cursor: Option<&'static Heap>,
}

impl Shared {
    /// A heap for the calling thread. `claim` runs under the lock, before any other thread can check on the heap.
    pub fn adopt(&'static self, claim: impl FnOnce(&'static Heap)) -> Option<&'static Heap> {
        let mut registry = self.registry.lock();
        let heap = registry.unpark().or_else(|| registry.abandoned_heap()).or_else(|| registry.create(self))?;
        claim(heap);
        Some(heap)
    }

    /// A heap for a thread that must not call the C library, as the search for dead owners does.
    pub fn adopt_for_helper(&'static self) -> Option<&'static Heap> {
        let mut registry = self.registry.lock();
        registry.unpark().or_else(|| registry.create(self))
    }

    /// Takes back the calling thread's heap. Its partly filled slabs go to the orphanage; its full ones follow when they
    /// come to have room.
    pub fn park(&'static self, heap: &'static Heap) {
        heap.gate.set_rights(None);
        heap.release_unused();
        let mut registry = self.registry.lock();
        heap.successor.set(registry.take_partial_slabs(heap));
        heap.inbox.parked.store(true, Relaxed);
        registry.attend(heap);
        heap.next_parked.set(registry.parked.replace(heap));
    }

    /// For a visitor: takes away all that the heap does not use, and its partly filled slabs.
    pub(super) fn empty(&self, heap: &'static Heap) {
        heap.release_unused();
        self.registry.lock().take_partial_slabs(heap);
    }

    pub(super) fn rehome_orphan(&self, id: BinId, home: &Heap) -> Option<Slab> {
        if !self.has_orphanage.load(Relaxed) {
            return None;
        }
        let registry = self.registry.lock();
        let slab = registry.orphanage?.bin(id).pop_spare().or_else(|| registry.orphanage?.take_leftover(id))?;
        slab.owner.store(home.address(), Release);
        Some(slab)
    }

    /// Heaps are only ever added, at the front, so the rest can be walked without the lock.
    pub(super) fn heaps(&self) -> impl Iterator<Item = &'static Heap> + Clone + use<> {
        self.registry.lock().heaps()
    }

    /// In the child of a `fork`. If a thread was at work among the parked heaps, no one uses any of them again.
    pub(super) fn recover_registry(&self) {
        self.registry.recover(|registry| {
            registry.heaps().for_each(|heap| heap.inbox.parked.store(false, Relaxed));
            (registry.parked, registry.orphanage) = (None, None);
        });
        self.registry.try_lock().inspect(|registry| registry.heaps().for_each(|heap| heap.gate.recover()));
    }
}

impl Registry {
    fn heaps(&self) -> impl Iterator<Item = &'static Heap> + Clone + use<> {
        core::iter::successors(self.newest, |heap| heap.next)
    }

    fn unpark(&mut self) -> Option<&'static Heap> {
        let heap = self.parked?;
        self.parked = heap.next_parked.get();
        heap.successor.set(None);
        heap.inbox.parked.store(false, Relaxed);
        Some(heap)
    }

    fn create(&mut self, shared: &'static Shared) -> Option<&'static Heap> {
        let heap = Heap::create(shared, self.newest)?;
        // A fork may copy the memory between any two stores.
        core::sync::atomic::fence(Release);
        self.newest = Some(heap);
        Some(heap)
    }

    /// Moves them to the orphanage, and gives that. The caller may use the heap.
    fn take_partial_slabs(&mut self, heap: &'static Heap) -> Option<&'static Heap> {
        if self.orphanage.is_none() {
            self.orphanage = self.create(heap.shared).inspect(|heap| heap.inbox.parked.store(true, Relaxed));
            heap.shared.has_orphanage.store(true, Relaxed);
        }
        let orphanage = self.orphanage?;
        for bin in heap.bins() {
            if bin.taken.get() != 0 {
                bin.taken.set(0);
            }
            while let Some(slab) = bin.partial.pop_oldest().or_else(|| bin.sparse.pop_oldest()) {
                orphanage.take_in(slab);
            }
        }
        Some(orphanage)
    }

    /// A heap whose thread ended without parking it. The thread was between calls, so the heap is in order.
    fn abandoned_heap(&mut self) -> Option<&'static Heap> {
        (0..CHECKS_FOR_THE_DEAD).find_map(|_| {
            let heap = self.cursor.or(self.newest)?;
            self.cursor = heap.next;
            (!heap.gate.is_barred() && heap.lifeline.is_cut()).then_some(heap)
        })
    }

    /// Deals with the inbox of a heap that is parked. Does nothing if it has been adopted meanwhile.
    pub(super) fn attend(&mut self, heap: &'static Heap) {
        if heap.inbox.parked.load(Relaxed) {
            // SAFETY: the senders gave these blocks up.
            heap.inbox.take().for_each(heap.shared.map, |slab, block| unsafe { self.deliver(slab, block) });
        }
    }

    /// # Safety
    /// The caller gives up this block of the slab.
    unsafe fn deliver(&mut self, slab: Slab, block: Block) {
        // SAFETY: the caller's promise. While the lock is held, no heap is parked or adopted and no slab in use changes
        // hands, so a parked owner's slabs are ours and a live owner will still look in its inbox.
        unsafe {
            let owner = Heap::at(slab.owner.load(Acquire));
            if owner.inbox.parked.load(Relaxed) {
                owner.free_own(slab, block);
            } else {
                owner.inbox.push(&Parcel::of(slab, block));
            }
        }
    }
}
