//! What the runtime says about a program: its misuse of blocks, and its statistics.

use crate::rig::{Rig, Setting};
use heapfit_testkit::{Finished, finish};
use std::os::unix::process::ExitStatusExt;

/// A list pool, a bitmap pool, a default class, a span and a mapping.
const SIZES: [&str; 5] = ["80", "4360", "200", "100000", "20000000"];

/// The message of a run that the runtime must have aborted.
#[track_caller]
fn abort_message(run: &Finished, case: &[&str]) -> String {
    assert!(run.status.signal() == Some(libc::SIGABRT) && run.stderr.starts_with("heapfit: "), "{case:?}: {run:?}");
    run.stderr.lines().next().unwrap().into()
}

fn debug_mode_reports(kinds: &[&str], sizes: &[&str], cause: &str) {
    let rig = Rig::new();
    let program = rig.build_as("misuse.c", "misuse", &["-rdynamic"]);
    for case in kinds.iter().flat_map(|&kind| sizes.iter().map(move |&size| [kind, size])) {
        let run = finish(&mut rig.under(Setting::Debug, &program, &case));
        let message = abort_message(&run, &case);
        assert!(message.contains(cause) && message.contains(run.stdout.trim()), "{case:?}: {run:?}");
        assert!(case[1] != "4360" || message.contains("pool 2"), "{case:?}: {run:?}");
        assert!(run.stderr.contains("commit_fault"), "{case:?} has no stack: {run:?}");
    }
}

#[test]
fn debug_mode_catches_double_frees() {
    debug_mode_reports(&["twice", "twice-elsewhere", "realloc-freed"], &SIZES, "double free");
    // The largest block is pushed out of the quarantine by the next.
    debug_mode_reports(&["twice-apart"], &SIZES[..4], "double free");
}

#[test]
fn debug_mode_catches_invalid_frees() {
    debug_mode_reports(&["interior"], &SIZES, "invalid free");
    debug_mode_reports(&["stack", "static"], &["80"], "invalid free");
}

#[test]
fn debug_mode_catches_overruns() {
    debug_mode_reports(&["overrun"], &SIZES, "overrun");
}

#[test]
fn debug_mode_catches_writes_after_free() {
    debug_mode_reports(&["write-freed"], &SIZES[..4], "write after free");
}

#[test]
fn a_block_freed_twice_in_a_row_aborts_without_debug_mode() {
    let rig = Rig::new();
    let program = rig.build("misuse.c");
    for keys in ["layout: bitmap", "layout: list"] {
        for size in &SIZES[..4] {
            let message = abort_message(&finish(rig.with_keys(&program, keys).args(["twice", size])), &[keys, size]);
            assert!(message.contains("double free"), "{message}");
        }
    }
}

#[test]
fn a_block_that_another_thread_frees_twice_among_its_neighbours_aborts() {
    let rig = Rig::new();
    let run = finish(rig.with_keys(rig.build("misuse.c"), "layout: bitmap").args(["twice-among-neighbours", "200"]));
    assert!(abort_message(&run, &[]).contains("double free"), "{run:?}");
}

#[test]
fn statistics_show_each_pool_and_warn_of_a_config_that_no_longer_fits() {
    let rig = Rig::new();
    let program = rig.build("observe.c");
    let report = |size: &str, statistics: &str| {
        let mut command = rig.with_keys(&program, "pools: [{size: 80, share: 95}]");
        let run = finish(command.env("HEAPFIT_STATS", statistics).args(["wave_faults", size]));
        assert!(run.status.success() && run.stdout.lines().count() == 1, "{run:?}");
        run.stderr
    };
    let (fitting, stale) = (report("80", "1"), report("256", "1"));
    for words in ["fast-path hit rate", "fragmentation", "pool 1 (80 bytes)"] {
        assert!(fitting.contains(words), "{fitting}");
    }
    assert!(!fitting.contains("no longer fits") && stale.contains("no longer fits"), "{fitting}\n{stale}");
    assert_eq!(report("80", "0"), "");
}
