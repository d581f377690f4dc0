//! What a hit costs on this machine, measured on heapfit's own allocator.

use super::{closing::close_all, kernel::Kernel};
use crate::capture::{
    allocators::Module,
    event::ProcessId,
    maps::{self, Files},
    observer::now,
    rights,
};
use anyhow::{Context, Result};
use heapfit_probes::Record;
use std::hint::black_box;

/// Nanoseconds, without the copying of stacks.
pub fn hit_cost(kernel: &mut Kernel) -> Result<f64> {
    let (me, mut files, mut links) = (ProcessId(std::process::id()), Files::default(), Vec::new());
    for region in maps::regions(me)? {
        if let Some(file) = files.open(me, &region) {
            links.extend(kernel.link(me, &file, &Module::scan(&file, &region.path)).map_err(rights::link_refusal)?);
        }
    }
    let mut round = || {
        kernel.drain(|_| 0);
        let start = now();
        (0..64).for_each(|_| drop(black_box(Box::new(0u64))));
        let (end, mut copying) = (now(), 0);
        let hits = kernel.drain(|bytes| {
            copying += Record::split(bytes).map_or(0, |(record, _)| u64::from(record.copy_time));
            0
        });
        (hits > 0).then(|| (end - start).saturating_sub(copying) as f64 / hits as f64)
    };
    let mut costs: Vec<f64> = (0..41).filter_map(|_| round()).collect();
    close_all(links).into_iter().for_each(|closing| _ = closing.join());
    kernel.drain(|_| 0);
    costs.sort_by(f64::total_cmp);
    costs.get(costs.len() / 2).copied().context("probes can be placed, but do not fire")
}
