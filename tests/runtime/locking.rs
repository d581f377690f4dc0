//! Locks between threads, and locked memory.

use crate::rig::{Rig, Setting, passes};
use heapfit_testkit::{finish, succeed};

#[test]
fn no_thread_waits_for_anothers_system_call() {
    let rig = Rig::new();
    let program = rig.build("slow_calls.c");
    rig.passes(&[Setting::Untuned, Setting::Service], &program, &[]);
    succeed(&mut rig.with_keys(&program, "huge_pages: all, prefault: 1MiB, prefault_large: 64MiB, retain: 8MiB"));
}

#[test]
fn fork_does_not_deadlock_against_glibcs_later_locks() {
    passes(&[Setting::Untuned, Setting::Debug, Setting::Service], "fork_locks.c");
}

#[test]
fn several_threads_free_for_a_waiting_owner() {
    passes(&[Setting::Untuned, Setting::Service], "senders.c");
}

#[test]
fn key_destructors_keep_the_fast_path() {
    let rig = Rig::new();
    let run = finish(rig.command(rig.build("busy_destructors.c"), None).env("HEAPFIT_STATS", "1"));
    assert!(run.status.success() && run.stderr.contains("fast-path hit rate 99.9%"), "{run:?}");
}

#[test]
fn a_small_program_can_lock_its_memory_within_the_usual_limit() {
    let rig = Rig::new();
    rig.passes(&Setting::all_but(&[Setting::Debug, Setting::Lavish]), rig.build("locked.c"), &["small"]);
}

#[test]
fn a_locked_and_warmed_reserve_never_faults_as_root() {
    let rig = Rig::new();
    let program = rig.build("locked.c");
    rig.passes(&[Setting::Untuned, Setting::Service], &program, &["reserve"]);
    let variables = [("MALLOC_TRIM_THRESHOLD_", "-1"), ("MALLOC_MMAP_MAX_", "0")];
    let tunables = [("GLIBC_TUNABLES", "glibc.malloc.mmap_max=0:glibc.malloc.trim_threshold=0x40000000")];
    for settings in [&variables[..], &tunables] {
        succeed(rig.with_keys(&program, "release_after: 100ms").arg("variables").envs(settings.iter().copied()));
    }
    assert!(!finish(rig.command(&program, None).arg("variables")).status.success(), "without them it does fault");
}
