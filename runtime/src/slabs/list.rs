//! Slabs in a ring through their descriptors.

use super::slab::Slab;
use crate::{spans::SpanRef, sync::Cell};
use core::ptr;

#[derive(Default)]
pub struct SlabList {
    oldest: Cell<Option<SpanRef>>,
}

impl SlabList {
    pub fn new() -> Self {
        Self { oldest: Cell::new(None) }
    }

    pub fn is_empty(&self) -> bool {
        self.oldest.get().is_none()
    }

    pub fn oldest(&self) -> Option<Slab> {
        self.oldest.get().map(Slab)
    }

    fn newest(&self) -> Option<Slab> {
        self.oldest.get()?.before.get().map(Slab)
    }

    pub fn push(&self, slab: Slab) {
        let (oldest, newest) = (self.oldest().unwrap_or(slab), self.newest().unwrap_or(slab));
        slab.before.set(Some(newest.0));
        slab.after.set(Some(oldest.0));
        newest.after.set(Some(slab.0));
        oldest.before.set(Some(slab.0));
        self.oldest.set(Some(oldest.0));
    }

    pub fn remove(&self, slab: Slab) {
        let (before, after) = (slab.before.get(), slab.after.get());
        before.inspect(|before| before.after.set(after));
        after.inspect(|after| after.before.set(before));
        if self.oldest.get().is_some_and(|oldest| ptr::eq(oldest, slab.0)) {
            self.oldest.set(after.filter(|&after| !ptr::eq(after, slab.0)));
        }
    }

    pub fn pop_oldest(&self) -> Option<Slab> {
        self.oldest().inspect(|&slab| self.remove(slab))
    }

    pub fn pop_newest(&self) -> Option<Slab> {
        self.newest().inspect(|&slab| self.remove(slab))
    }

    /// The slabs that are in the list now, oldest first. The one that was last given may be removed.
    pub fn iter(&self) -> impl Iterator<Item = Slab> + use<> {
        let newest = self.newest();
        let next =
            move |slab: &Slab| slab.after.get().filter(|_| newest.is_some_and(|it| !ptr::eq(it.0, slab.0))).map(Slab);
        core::iter::successors(self.oldest(), next)
    }
}
