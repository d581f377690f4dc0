//! Memory stays bounded, is reused, and goes back to the OS.

use crate::rig::{Rig, Setting, passes};

#[test]
fn a_huge_calloc_stays_untouched_and_reused_memory_is_zero() {
    passes(&Setting::ALL, "calloc.c");
}

#[test]
fn realloc_in_small_steps_takes_linear_time_and_under_twice_the_block() {
    let rig = Rig::new();
    let program = rig.build("realloc_growth.c");
    rig.passes(&Setting::all_but(&[Setting::Debug]), &program, &["128"]);
    // Debug mode copies, and holds the old block in its quarantine.
    rig.passes(&[Setting::Debug], &program, &["256"]);
}

#[test]
fn rss_levels_off_over_many_short_threads() {
    passes(&Setting::ALL, "short_threads.c");
}

#[test]
fn a_first_malloc_in_the_last_key_destructor_leaks_no_heap() {
    passes(&Setting::ALL, "key_destructors.c");
}

#[test]
fn rss_is_bounded_when_one_thread_frees_for_another_and_sizes_drift() {
    passes(&Setting::ALL, "drift.c");
}

#[test]
fn idle_threads_cost_little() {
    passes(&Setting::ALL, "idle_threads.c");
}

#[test]
fn most_freed_memory_goes_back_by_itself() {
    let rig = Rig::new();
    let program = rig.build("release.c");
    for maker in ["self", "exited", "waiting"] {
        rig.passes(&[Setting::Untuned], &program, &["idle", maker]);
    }
}

#[test]
fn malloc_trim_gives_the_rest_back() {
    let rig = Rig::new();
    let program = rig.build("release.c");
    rig.passes(&Setting::ALL, &program, &["trim", "self"]);
    for maker in ["exited", "waiting"] {
        rig.passes(&[Setting::Untuned, Setting::Lavish], &program, &["trim", maker]);
    }
}

#[test]
fn memory_freed_in_one_size_serves_another() {
    passes(&Setting::ALL, "reuse.c");
}

#[test]
fn an_address_space_limit_is_used_up_refused_and_recovered_from() {
    let rig = Rig::new();
    rig.build("address_limit.c");
    rig.passes(&Setting::ALL, "sh", &["-c", "ulimit -v 262144; exec ./address_limit"]);
}

#[test]
fn freed_address_space_goes_back() {
    let rig = Rig::new();
    let program = rig.build("address_space.c");
    let ours = Setting::all_but(&[Setting::PoolsOnly, Setting::Debug, Setting::Tuned]);
    rig.passes(&[Setting::Untuned, Setting::Frugal, Setting::Service], &program, &["free"]);
    rig.passes(&ours, &program, &["trim"]);
    rig.passes(&ours, &program, &["limit"]);
    rig.passes(&ours, "sh", &["-c", "ulimit -v 262144; exec ./address_space limited"]);
}

#[test]
fn aligned_blocks_reuse_one_anothers_pages() {
    passes(&[Setting::Untuned], "aligned_reuse.c");
}

#[test]
fn many_large_blocks_need_few_mappings() {
    // Left out: the setting in which glibc maps these blocks, and the one that writes to each of them.
    passes(&Setting::all_but(&[Setting::PoolsOnly, Setting::Debug]), "many_blocks.c");
}
