//! The invariants of a thread's heap, as code. Built only with the `validate` feature.

use super::{
    classes::BinId,
    heap::Heap,
    slab::{Phase, Slab},
};
use crate::spans::{Kind, UNIT};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A check walks all of a heap's slabs, so only one refill in this many has one.
const INTERVAL: usize = 61;

impl Heap {
    pub(super) fn validate(&self) {
        static REFILLS: AtomicUsize = AtomicUsize::new(0);
        if !REFILLS.fetch_add(1, Relaxed).is_multiple_of(INTERVAL) {
            return;
        }
        assert!(!self.inbox.parked.load(Relaxed), "a heap in use is not parked");
        for id in self.shared.classes.all() {
            let bin = self.bin(id);
            if let Some(slab) = bin.current.get() {
                self.validate_slab(slab, id, Phase::Current);
            }
            assert!(bin.empty.iter().all(|slab| slab.used(slab.count_free()) == 0), "stashed slabs are empty");
            assert!(bin.sparse.iter().all(Slab::is_sparse) && !bin.partial.iter().any(Slab::is_sparse));
            for slab in bin.partial.iter().chain(bin.sparse.iter()) {
                self.validate_slab(slab, id, Phase::Partial);
                let used = slab.used(slab.count_free());
                assert!(used > 0 && used < slab.capacity.get(), "a partial slab is neither empty nor full");
                assert_eq!(slab.used_if_partial(), used, "a partial slab counts down its used blocks");
            }
        }
        let stashed = self.bins().flat_map(|bin| bin.empty.iter()).map(|slab| slab.bytes());
        assert_eq!(stashed.sum::<usize>(), self.stashed_bytes(), "stashed bytes add up");
        self.shared.validate();
    }

    fn validate_slab(&self, slab: Slab, id: BinId, phase: Phase) {
        let (spec, extent) = (self.shared.classes.spec(id), slab.extent.get());
        assert_eq!((slab.kind.get(), slab.phase(), slab.bin_id()), (Kind::Slab, phase, id));
        assert_eq!(slab.owner.load(Relaxed), self.address(), "a bin's slabs are its heap's");
        assert_eq!(slab.block_size.get() as usize, spec.block_size);
        assert!(slab.first.get() >= extent.start && slab.first.get().is_multiple_of(spec.alignment));
        assert!(slab.first.get() + slab.capacity.get() as usize * spec.block_size <= extent.end());
        assert_eq!(slab.is_sparse(), slab.withheld.get() > 0, "a sparse slab withholds blocks");
        assert!(
            slab.count_free() + slab.withheld.get() <= slab.carved.get() && slab.carved.get() <= slab.capacity.get()
        );
        for address in (extent.start..extent.end()).step_by(UNIT) {
            assert!(self.shared.map.get(address).is_some_and(|span| core::ptr::eq(span, slab.0)), "a slab is mapped");
        }
        for block in slab.listed() {
            assert!(slab.index_of(block.address()).is_some_and(|index| index < slab.carved.get() as usize));
        }
    }
}
