//! All heaps of the process: handing them to threads, parking them, and looking after those that no one attends to.

use super::{
    Shared,
    classes::BinId,
    heap::Heap,
    post::Parcel,
    slab::{Block, Phase, Slab},
};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// How many heaps a new thread checks for a dead owner before it makes another.
const CHECKS_FOR_THE_DEAD: usize = 8;

#[derive(Default)]
pub struct Registry {
    newest: Option<&'static Heap>,
    parked: Option<&'static Heap>,
    orphanage: Option<&'static Heap>,
    /// Where the search for dead owners goes on.
    cursor: Option<&'static Heap>,
}

impl Shared {
    /// A heap for the calling thread. `claim` runs under the lock, before any other thread can check on the heap.
    pub fn adopt(&'static self, claim: impl FnOnce(&'static Heap)) -> Option<&'static Heap> {
        let mut registry = self.registry.lock();
        let heap = match registry.parked {
            Some(heap) => {
                registry.parked = heap.next_parked.get();
                heap.heir.set(None);
                heap.inbox.parked.store(false, Relaxed);
                heap
            }
            None => registry.abandoned_heap().or_else(|| registry.create(self))?,
        };
        claim(heap);
        Some(heap)
    }

    /// Takes back the calling thread's heap. Its partly filled slabs go to the orphanage; its full ones follow when they
    /// come to have room.
    pub fn park(&'static self, heap: &'static Heap) {
        heap.tidy();
        let mut registry = self.registry.lock();
        let orphanage = registry.orphanage(self);
        heap.heir.set(orphanage);
        for id in self.classes.all() {
            let bin = heap.bin(id);
            bin.taken.set(0);
            while let Some((orphanage, slab)) =
                orphanage.and_then(|orphanage| Some((orphanage, bin.partial.pop_oldest()?)))
            {
                orphanage.take_in(slab);
            }
        }
        heap.inbox.parked.store(true, Relaxed);
        registry.attend(heap);
        heap.next_parked.set(registry.parked.replace(heap));
        self.has_parked.store(true, Relaxed);
    }

    pub(super) fn rehome_orphan(&self, id: BinId, home: &Heap) -> Option<Slab> {
        if !self.has_parked.load(Relaxed) {
            return None;
        }
        let registry = self.registry.lock();
        let slab = registry.orphanage?.bin(id).partial.pop_oldest()?;
        slab.owner.store(home.address(), Release);
        Some(slab)
    }

    /// Gives back what can be had from every heap's inbox without the help of its thread.
    pub fn attend_to_all(&self) {
        let mut registry = self.registry.lock();
        let mut next = registry.newest;
        while let Some(heap) = next {
            registry.attend(heap);
            next = heap.next;
        }
    }
}

impl Registry {
    fn create(&mut self, shared: &'static Shared) -> Option<&'static Heap> {
        let heap = Heap::create(shared, self.newest)?;
        self.newest = Some(heap);
        Some(heap)
    }

    fn orphanage(&mut self, shared: &'static Shared) -> Option<&'static Heap> {
        if self.orphanage.is_none() {
            self.orphanage = self.create(shared).inspect(|heap| heap.inbox.parked.store(true, Relaxed));
        }
        self.orphanage
    }

    /// A heap whose thread ended without parking it. The thread was between calls, so the heap is in order.
    fn abandoned_heap(&mut self) -> Option<&'static Heap> {
        (0..CHECKS_FOR_THE_DEAD).find_map(|_| {
            let heap = self.cursor.or(self.newest)?;
            self.cursor = heap.next;
            heap.lifeline.is_cut().then_some(heap)
        })
    }

    /// Deals with the inbox of a heap that is parked, or whose thread has stopped allocating.
    ///
    /// A live thread's slabs are out of bounds, with one exception. If a slab is full and every one of its blocks is in
    /// the inbox, its owner has no way left to reach it, and it can be taken away.
    pub(super) fn attend(&mut self, heap: &'static Heap) {
        let (map, delivery) = (heap.shared.map, heap.inbox.take());
        let is_live = !heap.inbox.parked.load(Relaxed);
        if is_live && let Some(orphanage) = self.orphanage(heap.shared) {
            delivery.for_each(map, |slab, _| {
                slab.tally.set(slab.tally.get() + 1);
                if slab.tally.get() == slab.capacity.get() && slab.phase() == Phase::Full {
                    slab.owner.store(orphanage.address(), Release);
                }
            });
        }
        delivery.for_each(map, |slab, block| {
            slab.tally.set(0);
            // SAFETY: the senders gave these blocks up.
            unsafe { self.deliver(slab, block) };
        });
        heap.inbox.extend_patience();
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
