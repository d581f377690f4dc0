//! The C and C++ functions, and their answers at the edges.

use crate::rig::{PLUGIN, Rig, Setting, passes};
use heapfit_testkit::{finish, root, succeed};

#[test]
fn every_function_of_a_malloc_replacement_is_defined() {
    let manual = "malloc free calloc realloc aligned_alloc malloc_usable_size memalign posix_memalign pvalloc valloc";
    let more = "reallocarray malloc_trim mallinfo mallinfo2 malloc_stats mallopt";
    let mut names: Vec<String> = manual.split(' ').chain(more.split(' ')).map(String::from).collect();
    for aligned in ["", "St11align_val_t"] {
        for nothrow in ["", "RKSt9nothrow_t"] {
            names.extend(["_Znwm", "_Znam", "_ZdlPv", "_ZdaPv"].map(|base| format!("{base}{aligned}{nothrow}")));
        }
        names.extend(["_ZdlPvm", "_ZdaPvm"].map(|sized| format!("{sized}{aligned}")));
    }
    let rig = Rig::new();
    succeed(rig.command(rig.build("exports.c"), None).args(names));
}

#[test]
fn any_size_and_alignment_gives_a_whole_block() {
    passes(&Setting::ALL, "sizes.c");
}

#[test]
fn zero_sizes_impossible_sizes_and_bad_alignments_end_as_under_glibc() {
    passes(&Setting::ALL, "edges.c");
}

#[test]
fn an_impossible_new_runs_the_handler_and_throws() {
    passes(&Setting::ALL, "operators.cpp");
}

#[test]
fn an_impossible_new_throws_in_a_plugin_of_a_c_program() {
    let rig = Rig::new();
    rig.build_as("operators.cpp", "plugin.so", &PLUGIN);
    rig.passes(&Setting::ALL, rig.build("host.c"), &["./plugin.so"]);
}

#[test]
fn a_programs_own_operators_stay_in_charge() {
    passes(&Setting::ALL, "own_operators.cpp");
}

#[test]
fn mallinfo_mallopt_trim_and_stats_act_on_the_real_heap() {
    let rig = Rig::new();
    let run = finish(&mut rig.command(rig.build("introspection.c"), None));
    assert!(run.status.success(), "{run:?}");
    assert!(run.stderr.starts_with("heapfit") && run.stderr.contains("in use bytes"), "{run:?}");
}

#[test]
fn the_shipped_configs_run_programs_that_they_were_not_tuned_for() {
    let rig = Rig::new();
    let (edges, stress) = (rig.build("edges.c"), rig.build("stress.c"));
    let examples: Vec<_> =
        root().join("configs/examples").read_dir().unwrap().map(|file| file.unwrap().path()).collect();
    assert!(!examples.is_empty());
    for example in &examples {
        succeed(&mut rig.command(&edges, Some(example)));
        succeed(rig.command(&stress, Some(example)).args(["1", "500"]));
    }
}
