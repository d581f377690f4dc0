//! The background thread stays out of the program's way.

use crate::rig::Rig;
use heapfit_testkit::succeed;

fn run(situation: &str, wait: &str) {
    let rig = Rig::new();
    let keys = format!("background_thread: true, release_after: {wait}");
    succeed(rig.with_keys(rig.build("background.c"), &keys).arg(situation));
}

#[test]
fn it_takes_no_signal() {
    run("takes_no_signal", "1h");
}

#[test]
fn it_keeps_no_process_alive() {
    run("outlives_nothing", "1h");
}

#[test]
fn it_ends_when_its_work_is_done() {
    run("ends_by_itself", "300ms");
}

#[test]
fn it_makes_way_for_unshare_and_then_goes_on() {
    run("enters_namespaces", "300ms");
}

#[test]
fn it_makes_way_for_setns_and_keeps_no_privileges_as_root() {
    run("drops_privileges", "1s");
}

#[test]
fn it_works_in_a_daemon() {
    run("daemonises", "300ms");
}

#[test]
fn it_is_gone_before_a_seccomp_filter() {
    run("forbids_threads", "300ms");
}
