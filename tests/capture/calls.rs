//! Every call is counted once, and paired with its free.

use crate::lab::*;
use heapfit::{capture::Backend, profile::Profile};
use heapfit_testkit::{finish, succeed};

fn check_known(profile: &Profile) {
    assert_eq!(counts(profile, [1001, 1003, 4360, 1005]), [(1, 1), (500, 500), (300, 300), (100, 100)]);
    assert_eq!(counts(profile, [1007, 1009, 1011, 1013, 1280, 1015, 1017, 8192]), [(10, 10); 8]);
    assert_eq!(counts(profile, [1019, 1021]), [(1, 1), (7, 0)]);
    assert_eq!((profile.unseen_frees, profile.failed_allocations, profile.is_estimate()), (0, 0, false));
    let (held, token) = (usage(profile, 4360), usage(profile, 1003));
    assert_eq!((held.peak_live, held.live_at_peak, held.cross_thread_frees, held.bytes), (300, 300, 300, 300 * 4360));
    assert_eq!((token.peak_live, token.cross_thread_frees), (1, 0));
    assert!(usage(profile, 1019).lifetimes.buckets().all(|(nanoseconds, _)| nanoseconds > 20_000_000));
    assert_eq!(stack(profile, 1003)[..2], ["parse_token", "main"]);
    assert_eq!(warnings(profile), "");
}

on!(ebpf, preload, ptrace: fn the_known_program_is_counted_exactly(lab) {
    lab.build("known.c", &[]);
    let profile = lab.record(&["./known"]);
    check_known(&profile);
    assert_eq!(profile.runs[0].backend, lab.backend.to_string());
});

#[test]
fn what_other_kernels_need_counts_the_same_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    lab.build("known.c", &[]);
    for variant in ["first-instruction", "no-return-probes", "perf-events"] {
        check_known(&lab.record(&["--variant", variant, "./known"]));
    }
}

fn check_corners(profile: &Profile) {
    assert_eq!(counts(profile, [9001, 1001, 1003, 1005, 1007]), [(40, 40), (40, 40), (20, 20), (20, 20), (100, 100)]);
    assert_eq!(profile.unseen_frees, 0);
}

on!(ebpf, preload, ptrace: fn strings_new_threads_and_vfork_children_count_once(lab) {
    for flags in [&[][..], &["-l:libmimalloc.so.2"]] {
        lab.build("corners.c", flags);
        check_corners(&lab.record(&["./corners"]));
    }
});

#[test]
fn perf_events_count_a_vfork_child_once_and_go_second_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    lab.build("corners.c", &[]);
    check_corners(&lab.record(&["--variant", "perf-events", "./corners"]));
    let said = finish(lab.heapfit().args(["record", "--variant", "perf-events", "./corners"])).stderr;
    assert!(said.contains("lacks uprobe_multi") && said.contains("recording with preload"), "{said}");
}

on!(ebpf, preload, ptrace: fn failed_calls_are_counted_apart(lab) {
    lab.build("failed.c", &[]);
    let profile = lab.record(&["./failed"]);
    assert_eq!(counts(&profile, [1001, 1003, 1005]), [(1, 1), (1, 1), (0, 0)]);
    assert_eq!((profile.allocations, profile.failed_allocations, profile.unseen_frees), (2, 5, 0));
});

on!(ebpf, preload, ptrace: fn reused_addresses_stay_paired(lab) {
    lab.build("reuse.c", &[]);
    let profile = lab.record(&["./reuse"]);
    assert_eq!((counts(&profile, [2001, 2003, 6001]), profile.unseen_frees), ([(2000, 2000); 3], 0));
    for usage in [2001, 2003, 6001].map(|size| usage(&profile, size)) {
        assert!(usage.cross_thread_frees == 0 && usage.peak_live <= 4, "{usage:?}");
    }
});

on!(ebpf, preload, ptrace: fn stacks_are_whole_with_split_or_no_debug_info(lab) {
    lab.build("deep.c", &["-O2", "-fomit-frame-pointer"]);
    let script = "objcopy --only-keep-debug deep deep.debug && strip deep && \
                  objcopy --add-gnu-debuglink=deep.debug deep split";
    succeed(lab.command("sh").args(["-c", script]));
    let named = stack(&lab.record(&["./split"]), 1001);
    assert_eq!(named[..41], [&["descend"; 40][..], &["main"]].concat());

    let stripped = lab.record(&["./deep"]);
    assert_eq!(stack(&stripped, 1001).len(), named.len());
    assert!(stripped.locations.iter().all(|location| location.module.is_some()), "a frame lies in no file");
});
