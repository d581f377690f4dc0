//! The protocols between threads under loom, which tries every interleaving of up to two preemptions and reports any cell that two threads touch
//! without synchronising. `scripts/test` runs these with `--cfg loom`.

use super::{Block, Heap, Rights, Shared, Slab, gate::Errand};
use heapfit_config::{Config, HugePages, Layout, Pool};
use loom::thread;
use std::{boxed::Box, sync::atomic::Ordering::Relaxed, vec, vec::Vec};

/// Two such blocks fill a slab, so a few calls take it through every phase.
const SIZE: usize = 2048;

/// An allocator for one execution of a model.
#[derive(Clone, Copy)]
struct World(&'static Shared);

impl World {
    fn heap(self) -> &'static Heap {
        self.0.adopt(|_| ()).unwrap()
    }

    fn allocate(self, heap: &Heap) -> Block {
        self.allocate_sized(heap, SIZE)
    }

    fn allocate_sized(self, heap: &Heap, size: usize) -> Block {
        let bin = self.0.classes.for_size(size).unwrap();
        heap.pop(bin).unwrap_or_else(|| heap.replenish(bin, size).and_then(|_| heap.pop(bin)).unwrap())
    }

    fn slab(self, block: Block) -> Slab {
        Slab(self.0.map.get(block.address()).unwrap())
    }

    fn free(self, heap: &Heap, block: Block) {
        // SAFETY: the models free each block once.
        unsafe { heap.free_into_cache(self.slab(block), block) };
    }

    fn free_without_heap(self, block: Block) {
        // SAFETY: the models free each block once.
        unsafe { self.0.free_without_heap(self.slab(block), block) };
    }

    /// A heap that others may visit.
    fn gated_heap(self) -> &'static Heap {
        let heap = self.heap();
        heap.gate.set_rights(Some(Rights { frees: true, ..Rights::default() }));
        heap
    }

    /// Frees as the fast path does, which only reads the tag.
    fn free_through_gate(self, heap: &Heap, block: Block) {
        heap.gate.latch.mark_busy();
        if heap.gate.latch.tag.load(Relaxed) == 0 {
            heap.gate.enter();
        }
        self.free(heap, block);
        heap.gate.latch.leave();
    }

    fn empty(self, sleeper: &'static Heap) {
        sleeper.gate.close(&self.0.barriers, 0);
        sleeper.gate.visit(&self.0.barriers, Errand::Empty { closed_by: 0 }, || self.0.empty(sleeper));
    }

    fn used(self) -> usize {
        self.0.spans.ledger.lock().used
    }
}

/// Runs the model for both layouts. It must free all that it allocates and park its heaps; no slab may then be left.
fn check(model: fn(World)) {
    for layout in [Layout::Bitmap, Layout::List] {
        let mut checker = loom::model::Builder::new();
        (checker.preemption_bound, checker.max_branches) = (Some(2), 20_000);
        checker.check(move || {
            let pools = vec![Pool { size: SIZE as u32, slab_size: Some(2 * SIZE as u32), ..Pool::default() }];
            let config = Config {
                pools,
                layout,
                adapt: false,
                huge_pages: HugePages::Off,
                map_batch: 64 << 10,
                ..Config::default()
            };
            // SAFETY: both are valid when zeroed.
            let (map, table) = unsafe {
                (Box::into_raw(Box::new_zeroed().assume_init()), Box::into_raw(Box::new_zeroed().assume_init()))
            };
            // SAFETY: the boxes are freed only once the model's threads have ended.
            let shared = Box::into_raw(Box::new(unsafe { Shared::new(&config, &*map, &*table) }.unwrap()));
            // SAFETY: as above.
            let world = World(unsafe { &*shared });
            model(world);
            assert_eq!(world.used(), 0, "every block found its way back");
            world.0.give_up_addresses();
            // SAFETY: nothing refers to them any more.
            drop(unsafe { (Box::from_raw(shared), Box::from_raw(map), Box::from_raw(table)) });
        });
    }
}

#[test]
fn two_threads_free_while_the_owner_allocates() {
    check(|world| {
        let owner = world.heap();
        let senders = [(); 2].map(|()| {
            let block = world.allocate(owner);
            thread::spawn(move || world.free_without_heap(block))
        });
        let more = [world.allocate(owner), world.allocate(owner)];
        assert_ne!(more[0], more[1]);
        senders.into_iter().for_each(|sender| sender.join().unwrap());
        more.into_iter().for_each(|block| world.free(owner, block));
        world.0.park(owner);
    });
}

#[test]
fn neighbours_in_one_word_race_with_a_collection_and_the_owners_end() {
    check(|world| {
        let (owner, other) = (world.heap(), world.heap());
        let mut blocks: Vec<Block> = (0..5).map(|_| world.allocate_sized(owner, SIZE / 8)).collect();
        let kept = blocks.swap_remove(2);
        let sender = thread::spawn(move || {
            blocks.into_iter().for_each(|block| world.free(other, block));
            world.0.park(other);
        });
        owner.collect_post();
        world.free(owner, kept);
        world.0.park(owner);
        sender.join().unwrap();
    });
}

#[test]
fn a_parcel_races_with_the_owners_end() {
    check(|world| {
        let (owner, other) = (world.heap(), world.heap());
        let blocks: Vec<Block> = (0..3).map(|_| world.allocate(owner)).collect();
        let sender = thread::spawn(move || {
            blocks.into_iter().for_each(|block| world.free(other, block));
            world.0.park(other);
        });
        world.0.park(owner);
        sender.join().unwrap();
    });
}

#[test]
fn a_free_races_with_the_adoption_of_a_parked_heap() {
    check(|world| {
        let first = world.heap();
        let blocks = [(); 3].map(|()| world.allocate(first));
        world.0.park(first);
        let sender = thread::spawn(move || blocks.into_iter().for_each(|block| world.free_without_heap(block)));
        let second = world.heap();
        let block = world.allocate(second);
        world.free(second, block);
        world.0.park(second);
        sender.join().unwrap();
    });
}

#[test]
fn a_free_races_with_the_hand_over_of_its_slab() {
    check(|world| {
        let (ended, successor) = (world.heap(), world.heap());
        let orphan = world.allocate(ended);
        let sender = thread::spawn(move || world.free_without_heap(orphan));
        world.0.park(ended);
        let block = world.allocate(successor);
        sender.join().unwrap();
        world.free(successor, block);
        world.0.park(successor);
    });
}

#[test]
fn a_visit_races_with_an_owner_that_wakes_up() {
    check(|world| {
        let owner = world.gated_heap();
        let [posted, first, second] = [(); 3].map(|()| world.allocate(owner));
        let visitor = thread::spawn(move || {
            world.free_without_heap(posted);
            world.empty(owner);
        });
        world.free_through_gate(owner, first);
        world.free_through_gate(owner, second);
        visitor.join().unwrap();
        world.0.park(owner);
    });
}

#[test]
fn a_visit_races_with_the_owners_end() {
    check(|world| {
        let owner = world.gated_heap();
        let block = world.allocate(owner);
        let visitor = thread::spawn(move || world.empty(owner));
        world.0.park(owner);
        visitor.join().unwrap();
        world.free_without_heap(block);
    });
}

#[test]
fn a_sleeping_owner_does_not_keep_its_empty_slabs() {
    check(|world| {
        let owner = world.gated_heap();
        let [first, second, third] = [(); 3].map(|()| world.allocate(owner));
        let before = world.used();
        let visitor = thread::spawn(move || {
            [first, second].into_iter().for_each(|block| world.free_without_heap(block));
            world.empty(owner);
        });
        visitor.join().unwrap();
        assert_eq!(world.used(), before - 2 * SIZE);
        world.free_through_gate(owner, third);
        world.0.park(owner);
    });
}
