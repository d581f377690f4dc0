//! Memory that goes back by the clock. The programs wait for it, so no test depends on the machine's speed.

use crate::rig::{Rig, Setting};
use heapfit_testkit::succeed;

const SOON: &str = "release_after: 100ms";

#[test]
fn light_traffic_brings_memory_back_with_no_config_and_no_thread() {
    let rig = Rig::new();
    rig.passes(&[Setting::Untuned], rig.build("after_burst.c"), &["trickle", "0", "6"]);
}

#[test]
fn kept_slabs_and_retained_memory_age() {
    let rig = Rig::new();
    let keys = format!("{SOON}, retain: 1GiB, pools: [{{size: 400, keep_empty: 10000}}]");
    succeed(rig.with_keys(rig.build("after_burst.c"), &keys).args(["trickle", "0", "6"]));
}

#[test]
fn the_empty_pages_between_survivors_go_back_whichever_thread_owns_them() {
    let rig = Rig::new();
    let program = rig.build("after_burst.c");
    for situation in ["trickle", "sleeper", "sleeping-owner", "ended"] {
        succeed(rig.with_keys(&program, SOON).args([situation, "200", "16"]));
    }
}

#[test]
fn a_process_that_makes_no_call_gets_its_memory_back_from_the_background_thread() {
    let rig = Rig::new();
    let program = rig.build("after_burst.c");
    for situation in ["idle", "sleeper", "sleeping-owner", "ended", "in-two-steps"] {
        let mut command = rig.with_keys(&program, &format!("{SOON}, background_thread: true"));
        succeed(command.args([situation, "200", "16"]).env("IDLE", "1"));
    }
}

#[test]
fn purged_memory_stops_asking_for_huge_pages_until_it_is_dense_again() {
    let rig = Rig::new();
    let program = rig.build("after_burst.c");
    succeed(rig.with_keys(&program, "huge_pages_after: 0").args(["trim", "3000", "8"]).env("DENSE", "1"));
    succeed(rig.with_keys(&program, "huge_pages: off").args(["trim", "3000", "8"]));
}

#[test]
fn steady_waves_stop_paying_for_release() {
    let rig = Rig::new();
    let program = rig.build("waves.c");
    for (pauses, thread) in [("traffic", false), ("silence", true)] {
        let keys = format!("release_after: 200ms, huge_pages: off, background_thread: {thread}");
        succeed(rig.with_keys(&program, &keys).args(["500", pauses]));
    }
}
