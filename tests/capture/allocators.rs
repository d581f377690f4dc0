//! Allocators are found wherever they are, and their calls to themselves are not counted.

use crate::lab::*;
use heapfit::{capture::Backend, profile::Profile};
use heapfit_testkit::{finish, succeed};

const SIZES: [u64; 12] = [1001, 1003, 1005, 1007, 1088, 1152, 1009, 1011, 1013, 300_001, 1216, 1015];

#[track_caller]
fn check_nested(profile: &Profile, allocator: &str) {
    assert_eq!((counts(profile, SIZES), profile.unseen_frees), ([(20, 20); 12], 0), "{allocator}");
    for size in SIZES {
        assert_eq!(stack(profile, size)[..2], ["make_objects", "main"], "{size} bytes from {allocator}");
    }
}

on!(ebpf, preload, ptrace: fn inner_calls_are_not_counted(lab) {
    lab.build("nested.cpp", &[]);
    let profile = lab.record(&["./nested"]);
    check_nested(&profile, "glibc");
    assert!(profile.runs[0].built_in_allocators.is_empty());
});

on!(ebpf, preload, ptrace: fn shared_allocators_are_found(lab) {
    for library in ["libjemalloc.so.2", "libtcmalloc_minimal.so.4", "libmimalloc.so.2"] {
        lab.build("nested.cpp", &[&format!("-l:{library}")]);
        check_nested(&lab.record(&["./nested"]), library);
    }
});

on!(ebpf, preload, ptrace: fn a_program_on_heapfits_own_runtime_is_recorded(lab) {
    lab.build("nested.cpp", &[]);
    std::fs::copy(lab.runtime(), lab.path("libheapfit.so")).unwrap();
    for config in ["version: 1\npools: [{size: 1008}]", "version: 1\nfallback: system\npools: [{size: 1008}]"] {
        let (library, file) = (lab.path("libheapfit.so"), lab.write("app.yaml", config));
        succeed(lab.recorder().arg("./nested").env("LD_PRELOAD", library).env("HEAPFIT_CONFIG", file));
        check_nested(&lab.profile(), config);
    }
});

on!(ebpf, ptrace: fn allocators_inside_the_executable_are_found_and_marked(lab) {
    for flags in [&["-static"][..], &["-no-pie", "-l:libjemalloc.a", "-lm"]] {
        lab.build("nested.cpp", flags);
        let profile = lab.record(&["./nested"]);
        check_nested(&profile, flags[0]);
        assert!(profile.runs[0].built_in_allocators[0].ends_with("nested"));
    }
});

on!(ebpf, ptrace: fn prefixed_allocators_are_found_and_marked(lab) {
    for prefix in ["je_", "_rjem_", "tc_", "mi_"] {
        lab.build("prefixed.c", &[&format!("-DPREFIX={prefix}")]);
        let profile = lab.record(&["./prefixed"]);
        assert_eq!(counts(&profile, [1001]), [(30, 30)], "{prefix}");
        assert_eq!(profile.runs[0].built_in_allocators.len(), 1);
    }
});

on!(ebpf, ptrace: fn a_static_program_without_symbols_is_not_passed_in_silence(lab) {
    lab.build("known.c", &["-static", "-s"]);
    assert!(warnings(&lab.record(&["./known"])).contains("no allocator was found"));
});

#[test]
fn auto_takes_ptrace_for_an_ordinary_users_static_program() {
    let lab = Lab::new(Backend::Ptrace);
    lab.build("known.c", &["-static"]);
    let said = finish(lab.heapfit_unprivileged().args(["record", "./known"])).stderr;
    assert!(said.contains("not using preload") && said.contains("recording with ptrace"), "{said}");
    assert_eq!(counts(&lab.profile(), [4360]), [(300, 300)]);
}
