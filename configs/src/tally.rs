//! The limits and rules that span several keys.

use crate::{
    Error, Pool,
    error::refuse,
    limits::{MAX_CLASSES, MAX_SITES},
};
use alloc::vec::Vec;

/// What the keys read so far mean for the later ones.
#[derive(Default)]
pub struct Tally {
    pub eight_byte_steps: bool,
    /// Ascending and distinct.
    classes: Vec<u32>,
    /// The size and line of each pool without sites.
    class_pools: Vec<(u32, u32)>,
    sites: usize,
}

impl Tally {
    pub fn add_class(&mut self, size: u32, line: u32) -> Result<(), Error> {
        let step = if self.eight_byte_steps { 8 } else { 16 };
        if !size.is_multiple_of(step) {
            refuse!(
                line,
                "size {size} is not a multiple of the alignment, {step}; use {}",
                size.next_multiple_of(step)
            );
        }
        if let Err(place) = self.classes.binary_search(&size) {
            if self.classes.len() == MAX_CLASSES {
                refuse!(line, "`size_classes` and `pools` name more than {MAX_CLASSES} sizes; remove the rarest");
            }
            self.classes.insert(place, size);
        }
        Ok(())
    }

    pub fn classes(&self) -> &[u32] {
        &self.classes
    }

    pub fn add_pool(&mut self, pool: &Pool, line: u32) -> Result<(), Error> {
        let size = pool.size;
        if let Some(slab_size) = pool.slab_size.filter(|&slab_size| slab_size < size) {
            refuse!(line, "this pool's `slab_size`, {slab_size}, cannot hold one block of {size} bytes; raise it");
        }
        if pool.sites.is_empty() {
            if let Some((_, first)) = self.class_pools.iter().find(|&&(other, _)| other == size) {
                refuse!(line, "the pool on line {first} also has size {size} and no sites; merge them, or add `sites`");
            }
            self.class_pools.push((size, line));
        }
        Ok(())
    }

    pub fn add_site(&mut self, line: u32) -> Result<(), Error> {
        self.sites += 1;
        if self.sites > MAX_SITES {
            refuse!(line, "the config has more than {MAX_SITES} sites; remove the rarest");
        }
        Ok(())
    }
}
