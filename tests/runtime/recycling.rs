//! Freed blocks come back quickly and cheaply, whatever their size and whoever freed them.

use crate::rig::{Rig, Setting};
use heapfit_testkit::{finish, succeed};

#[test]
fn the_last_block_freed_is_the_next_used() {
    let rig = Rig::new();
    rig.passes(&[Setting::Untuned], rig.build("recycling.c"), &["newest-first"]);
}

#[test]
fn other_threads_blocks_are_reused_only_where_many_change_hands() {
    let rig = Rig::new();
    let program = rig.build("recycling.c");
    ["no-false-sharing", "inheritance"].into_iter().for_each(|case| rig.passes(&[Setting::Untuned], &program, &[case]));
}

#[test]
fn medium_blocks_of_every_kind_pass_between_busy_threads() {
    let rig = Rig::new();
    let program = rig.build("recycling.c");
    rig.passes(&[Setting::Untuned, Setting::Lavish, Setting::Service], &program, &["medium"]);
    succeed(rig.with_keys(&program, "placement: buddy, release_after: 100ms").arg("medium"));
}

#[test]
fn large_blocks_that_come_back_keep_their_memory_until_they_stop() {
    let rig = Rig::new();
    let program = rig.build("recycling.c");
    for case in ["temporary", "vast-temporary", "frames"] {
        succeed(rig.with_keys(&program, "release_after: 1s").arg(case));
    }
}

#[test]
fn steady_traffic_takes_next_to_no_process_wide_lock() {
    let rig = Rig::new();
    let program = rig.scratch.compile("../bench/programs/traffic.c", "traffic", &[]);
    for kind in ["small", "waves", "remote", "medium"] {
        let run = finish(rig.command(&program, None).env("HEAPFIT_STATS", "1").args([kind, "4", "4000000"]));
        let count = run.stderr.split_once(" process-wide locks").and_then(|(before, _)| before.rsplit(' ').next());
        let limit = if kind == "medium" { 200_000 } else { 5000 };
        assert!(run.status.success() && count.unwrap().parse::<u64>().unwrap() < limit, "{kind}: {run:?}");
    }
}
