//! The dynamic loader, other allocators and other C libraries.

use crate::rig::{MARK, PLUGIN, Rig, Setting, passes};
use heapfit_testkit::{finish, root, succeed};
use std::{path::Path, process::Command};

fn recorded(rig: &Rig, script: &str) -> Command {
    let mut command = rig.scratch.heapfit();
    command.args(["record", "--backend", "preload", "-o", "out.heapfit", "--", "sh", "-c", script]);
    command
}

#[test]
fn a_deeply_bound_plugin_shares_blocks_with_the_program() {
    let rig = Rig::new();
    rig.build_as("deep_binding.c", "plugin.so", &PLUGIN);
    let program = rig.build("deep_binding.c");
    for binding in ["lazy", "now"] {
        rig.passes(&Setting::ALL, &program, &["./plugin.so", binding]);
        assert_eq!(succeed(rig.with_keys(&program, MARK).args(["./plugin.so", binding])), "4368\n");
    }
}

#[test]
fn dlopen_still_searches_its_callers_paths() {
    let rig = Rig::new();
    std::fs::create_dir(rig.scratch.path("private")).unwrap();
    rig.build_as("deep_binding.c", "private/plugin.so", &PLUGIN);
    let program = rig.build_as("deep_binding.c", "host", &["-Wl,--enable-new-dtags,-rpath,$ORIGIN/private"]);
    rig.passes(&[Setting::Untuned], &program, &["plugin.so", "now"]);
}

#[test]
fn the_c_librarys_own_free_takes_our_blocks() {
    passes(&Setting::ALL, "libc_handle.c");
}

#[test]
fn no_allocation_waits_for_the_loader_or_disturbs_its_message() {
    let rig = Rig::new();
    rig.build_as("busy_loader.cpp", "plugin.so", &PLUGIN);
    for flags in [&[][..], &["-fno-pie", "-no-pie"], &["-Wl,--no-as-needed", "-lstdc++"]] {
        rig.passes(&Setting::ALL, rig.build_as("host.c", "host", flags), &["./plugin.so"]);
        succeed(&mut recorded(&rig, "./host ./plugin.so"));
    }
    rig.passes(&Setting::ALL, rig.build_as("busy_loader.cpp", "program", &["-DPROGRAM"]), &[]);
}

#[test]
fn a_c_programs_plugin_keeps_its_own_operators() {
    let rig = Rig::new();
    rig.build_as("plugin_operators.cpp", "plugin.so", &PLUGIN);
    rig.passes(&Setting::ALL, rig.build("host.c"), &["./plugin.so"]);
}

#[test]
fn a_program_with_its_own_malloc_gets_no_block_of_ours() {
    let rig = Rig::new();
    let program = rig.build("own_malloc.c");
    rig.passes(&Setting::all_but(&[Setting::Tuned]), &program, &[]);
    assert_eq!(succeed(&mut rig.with_keys(&program, MARK)), succeed(&mut rig.scratch.command(&program)));
}

#[test]
fn a_wrapper_of_malloc_sees_every_call_and_is_served() {
    let rig = Rig::new();
    assert_eq!(succeed(&mut rig.with_keys(rig.build_as("own_malloc.c", "wrapper", &["-DWRAPPER"]), MARK)), "4368\n");
}

#[test]
fn an_allocator_that_is_preloaded_first_gets_every_call() {
    let mut rig = Rig::new();
    let program = rig.build("mixed_calls.c");
    for peer in ["libjemalloc.so.2", "libtcmalloc_minimal.so.4", "libmimalloc.so.2"] {
        rig.preloads = vec![peer.into(), rig.runtime.clone()];
        rig.passes(&[Setting::Untuned, Setting::PoolsOnly], &program, &[]);
    }
}

#[test]
fn a_program_that_calls_its_allocators_own_functions_keeps_that_allocator() {
    let rig = Rig::new();
    let program = rig.build_as("mixed_calls.c", "private", &["-DPRIVATE", "-ljemalloc"]);
    let run = finish(rig.command(program, None).env("HEAPFIT_STATS", "1"));
    assert!(run.status.success() && run.stderr.contains("stands aside"), "{run:?}");
}

#[test]
fn wrappers_of_the_mutex_and_memory_functions_may_allocate() {
    let mut rig = Rig::new();
    let stress = rig.build("stress.c");
    rig.preloads.push(rig.build_as("lock_shim.c", "shim.so", &PLUGIN));
    rig.passes(&[Setting::Untuned, Setting::Frugal], &stress, &["1", "100"]);
}

#[test]
fn a_musl_program_runs_behind_a_preloaded_shell() {
    let rig = Rig::new();
    let source = root().join("tests/runtime/programs/mixed_calls.c");
    succeed(rig.scratch.command("musl-gcc").args([Path::new("-o"), Path::new("musl"), &source]));
    rig.passes(&[Setting::Untuned, Setting::Lavish], "sh", &["-c", "./musl"]);
    assert_eq!(succeed(&mut recorded(&rig, "./musl")), "done\n");
}

#[test]
fn a_sanitized_child_runs_and_keeps_its_sanitizer() {
    let rig = Rig::new();
    for sanitizer in ["thread", "leak", "address"] {
        rig.build_as("mixed_calls.c", "sanitized", &[&format!("-fsanitize={sanitizer}")]);
        rig.passes(&[Setting::Untuned, Setting::Lavish], "sh", &["-c", "./sanitized"]);
        let run = finish(&mut recorded(&rig, "./sanitized"));
        assert!(run.status.success() && !run.stderr.contains("Sanitizer"), "{sanitizer}: {run:?}");
    }
    let overrun = finish(rig.command("./sanitized", None).arg("overrun"));
    assert!(overrun.stderr.contains("heap-buffer-overflow"), "{overrun:?}");
}

#[test]
fn a_sanitizer_that_will_refuse_the_preload_is_announced() {
    let rig = Rig::new();
    let program = rig.build_as("mixed_calls.c", "sanitized", &["-fsanitize=address", "-DOPTIONS"]);
    let remedy = "verify_asan_link_order=0";
    let run = finish(&mut rig.command(&program, None));
    assert!(run.stderr.starts_with("heapfit:") && run.stderr.lines().next().unwrap().contains(remedy), "{run:?}");
    let run = finish(rig.command(&program, None).env("ASAN_OPTIONS", remedy));
    assert!(run.status.success() && run.stderr.is_empty(), "{run:?}");
}
