//! Unusual processes: forks, other allocators and preloads, other page sizes, privileges.

use crate::rig::{MARK, PLUGIN, Rig, Setting, passes};
use heapfit_testkit::{NOBODY, finish, succeed};
use std::{
    fs,
    os::unix::fs::{PermissionsExt, chown},
};

#[test]
fn a_child_allocates_after_a_fork_among_busy_threads() {
    passes(&Setting::ALL, "fork.c");
}

/// As libpthread does before glibc 2.34, so that the program's fork handlers are registered before the constructor runs.
#[test]
fn so_it_does_when_another_library_is_set_up_first() {
    let mut rig = Rig::new();
    rig.preloads.push(rig.scratch.compile(
        "capture/programs/plugin.c",
        "first.so",
        &[PLUGIN[0], PLUGIN[1], "-Wl,-z,initfirst"],
    ));
    rig.passes(&[Setting::Service; 8], rig.build("fork.c"), &[]);
}

#[test]
fn a_signal_handler_may_fork_while_the_only_thread_allocates() {
    passes(&Setting::all_but(&[Setting::Tuned]), "fork_in_handler.c");
}

#[test]
fn a_slab_that_changes_hands_raises_no_false_double_free() {
    let rig = Rig::new();
    let program = rig.build("handover.c");
    // The two owners' addresses decide whether they get a parcel each.
    (0..4).for_each(|_| rig.passes(&[Setting::Untuned], &program, &[]));
}

#[test]
fn blocks_from_glibc_go_back_to_glibc() {
    passes(&Setting::ALL, "foreign.c");
}

#[test]
fn malloc_works_before_constructors_and_after_destructors() {
    let rig = Rig::new();
    let program = rig.build("early.c");
    rig.passes(&Setting::ALL, &program, &[]);
    assert_eq!(succeed(&mut rig.with_keys(&program, MARK)), "4368\n");
}

#[test]
fn another_preloads_wrappers_may_allocate() {
    let mut rig = Rig::new();
    let (early, stress) = (rig.build("early.c"), rig.build("stress.c"));
    rig.preloads.push(rig.build_as("allocating_shim.c", "shim.so", &PLUGIN));
    for _ in ["behind", "in front"] {
        rig.passes(&Setting::ALL, &early, &[]);
        rig.passes(&[Setting::Untuned, Setting::Frugal], &stress, &["1", "300"]);
        assert_eq!(succeed(&mut rig.with_keys(&early, MARK)), "4368\n");
        rig.preloads.reverse();
    }
}

#[test]
fn the_page_size_is_read_at_run_time() {
    let mut rig = Rig::new();
    let programs = ["sizes.c", "calloc.c"].map(|source| rig.build(source));
    for (page, settings) in
        [("16384", [Setting::Untuned, Setting::Narrow]), ("65536", [Setting::Untuned, Setting::Frugal])]
    {
        let shim = rig.build_as("large_pages_shim.c", "shim.so", &[PLUGIN[0], PLUGIN[1], &format!("-DPAGE={page}")]);
        rig.preloads = vec![shim, rig.runtime.clone()];
        programs.iter().for_each(|program| rig.passes(&settings, program, &[]));
    }
}

#[test]
fn a_set_uid_program_ignores_the_environment_as_root() {
    // The loader drops such a program's preloads, so this one is linked against the library.
    let mut rig = Rig::new();
    let library = rig.scratch.path("libheapfit.so");
    fs::copy(&rig.runtime, &library).unwrap();
    fs::set_permissions(&library, fs::Permissions::from_mode(0o755)).unwrap();
    let search = format!("-Wl,-rpath,{}", rig.scratch.folder().display());
    let program = rig.build_as("observe.c", "observe", &["-L.", "-lheapfit", &search]);
    rig.preloads.clear();
    let run = |keys| finish(rig.with_keys(&program, keys).env("HEAPFIT_STATS", "1").args(["usable", "4360"]));
    let (plain, ordinary) = (run(""), run(MARK));
    assert!(ordinary.stdout == "4368\n" && ordinary.stderr.contains("heapfit"), "{ordinary:?}");

    chown(&program, Some(NOBODY), None).expect("this test needs root");
    fs::set_permissions(&program, fs::Permissions::from_mode(0o4755)).unwrap();
    let privileged = run(MARK);
    assert_eq!((privileged.stdout, privileged.stderr), (plain.stdout, String::new()));
}

#[test]
fn a_relative_config_path_holds_in_children_that_change_directory() {
    let rig = Rig::new();
    rig.build("observe.c");
    let mut shell = rig.with_keys("sh", MARK);
    shell.env("HEAPFIT_CONFIG", "keys.yaml").args(["-c", "mkdir below; cd below; env ../observe usable 4360"]);
    assert_eq!(succeed(&mut shell), "4368\n");
}

#[test]
fn a_program_may_write_its_title_over_the_environment() {
    let rig = Rig::new();
    let program = rig.build("title.c");
    rig.scratch.write("keys.yaml", format!("{{version: 1, {MARK}}}"));
    let preload = format!("LD_PRELOAD={}", rig.runtime.display());
    for config in ["HEAPFIT_CONFIG=keys.yaml", "HEAPFIT_CONFIG=missing.yaml"] {
        for others in [&[preload.as_str()][..], &[&preload, "A=1"], &["A=1", &preload, "B=2"]] {
            for place in 0..=others.len() {
                let mut entries = others.to_vec();
                entries.insert(place, config);
                succeed(rig.scratch.command("env").arg("-i").args(entries).arg(&program));
            }
        }
    }
}

#[test]
fn a_program_that_sandboxes_itself_is_not_killed_for_the_cgroup_watch() {
    let rig = Rig::new();
    let program = rig.build("sandbox.c");
    for route in ["prctl", "seccomp"] {
        rig.passes(&[Setting::Untuned], &program, &[route]);
        succeed(rig.with_keys(&program, "retain: 1GiB, pools: [{size: 256, keep_empty: 100}]").arg(route));
    }
}
