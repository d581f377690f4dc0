//! The default size classes, and how they fill the gaps between a config's own.

use crate::limits::BLOCK_SIZE;
use alloc::vec::Vec;

/// Steps of 16 bytes up to 256, then eight classes for each doubling.
pub fn default_classes() -> impl Iterator<Item = u32> {
    core::iter::successors(Some(*BLOCK_SIZE.start()), |&size| {
        let step = ((1 << size.ilog2()) / 8).max(16);
        (size < *BLOCK_SIZE.end()).then_some(size + step)
    })
}

/// Whether `class` is close enough above the default class `rung` to take its requests.
pub fn stands_in_for(class: u32, rung: u32) -> bool {
    (rung..=rung + rung / 4).contains(&class)
}

/// The classes that the runtime uses when a config names `chosen`, ascending: those, and each default class that none
/// of them stands in for. A short list therefore never rounds an unforeseen size up by much.
pub fn complete(chosen: &[u32]) -> Vec<u32> {
    let mut classes = chosen.to_vec();
    classes.extend(default_classes().filter(|&rung| !chosen.iter().any(|&class| stands_in_for(class, rung))));
    classes.sort_unstable();
    classes.dedup();
    classes
}
