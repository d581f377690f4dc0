//! What can go wrong with a library inside the target. The hazards that all back ends share are in `tests/capture`.

use crate::support::{compile, context_of_size, functions, of_size, record, recorded, recording, site_of_size};
use heapfit::profile::Profile;
use heapfit_testkit::{Scratch, succeed};
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use std::{
    io::{BufRead, BufReader, Lines, Write},
    process::{Child, ChildStdout, Stdio},
};

fn site_function(profile: &Profile, size: u64) -> &str {
    functions(profile, &[site_of_size(profile, size).location]).pop().unwrap_or("?")
}

#[track_caller]
fn assert_warns(profile: &Profile, words: &str) {
    let warnings = &profile.runs[0].warnings;
    assert!(warnings.iter().any(|warning| warning.contains(words)), "{warnings:?}");
}

#[test]
fn looks_through_operator_new_over_any_allocator() {
    let scratch = Scratch::default();
    compile(&scratch, "operators.cpp", "operators", &["-std=c++17"]);
    let runtime = scratch.runtime();
    for allocator in ["", "libjemalloc.so.2", "libtcmalloc_minimal.so.4", runtime.to_str().unwrap()] {
        let output = heapfit_testkit::finish(recording(&scratch, &["./operators"]).env("LD_PRELOAD", allocator));
        assert!(output.status.success() && !output.stderr.contains("cannot be preloaded"), "{allocator}: {output:?}");
        let profile = recorded(&scratch);
        for size in [1001, 1002, 1003, 1004, 1005] {
            let usage = of_size(&profile, size);
            assert_eq!((usage.count, usage.live_at_end), (100, 0), "{allocator}: {size}");
            assert_eq!(site_function(&profile, size), "shop::every_form()", "{allocator}: {size}");
        }
    }
}

#[test]
fn names_a_cpp_plugin_of_a_c_program_that_is_closed_at_once() {
    let scratch = Scratch::default();
    compile(&scratch, "operators.cpp", "plugin.so", &["-std=c++17", "-shared", "-fPIC"]);
    compile(&scratch, "host.c", "host", &["-ldl"]);
    let profile = record(&scratch, &["./host", "./plugin.so"]);
    assert_eq!(of_size(&profile, 1001).lifetimes.total(), 100);
    let stack = functions(&profile, &context_of_size(&profile, 1001).stack);
    assert_eq!(stack[..3], ["shop::every_form()", "exercise", "main"]);
}

#[test]
fn copies_only_the_stack_that_is_there() {
    let scratch = Scratch::default();
    compile(&scratch, "stacks.c", "stacks", &[]);
    let profile = record(&scratch, &["./stacks"]);
    let stack = |size| functions(&profile, &context_of_size(&profile, size).stack);
    for (size, outermost) in [(2001, "main"), (2002, "in_thread"), (2003, "in_thread")] {
        assert_eq!(stack(size).iter().filter(|&&name| name == "descend").count(), 101, "{size}");
        assert!(stack(size).contains(&outermost), "{:?}", stack(size));
    }
    assert_eq!(stack(2004)[..2], ["descend", "in_coroutine"]);
}

#[test]
fn follows_every_kind_of_child_and_owns_up_to_the_rest() {
    let scratch = Scratch::default();
    compile(&scratch, "children.c", "children", &[]);
    let profile = record(&scratch, &["./children"]);
    let counts = [3001, 3002, 3003, 3004].map(|size| of_size(&profile, size).count);
    assert_eq!(counts, [1000; 4]);
    assert_eq!((profile.runs[0].processes, &profile.runs[0].warnings), (5, &vec![]));

    let profile = record(&scratch, &["env", "-i", "./children"]);
    assert_warns(&profile, "1 of the programs that were started could not be recorded");
}

#[test]
fn a_child_with_a_sanitizer_runs() {
    let scratch = Scratch::default();
    compile(&scratch, "parser.c", "parser", &["-fsanitize=address"]);
    assert_eq!(of_size(&record(&scratch, &["env", "./parser"]), 200_000).count, 1);
}

#[test]
fn makes_no_system_call_under_seccomp() {
    let scratch = Scratch::default();
    compile(&scratch, "confined.c", "confined", &[]);
    for mode in ["strict", "filter"] {
        let profile = record(&scratch, &["./confined", mode]);
        assert_eq!((of_size(&profile, 444).count, profile.lost_events), (500_000, 0), "{mode}");
    }
    assert_warns(&recorded(&scratch), "1 of the forked processes could not be recorded");
}

#[test]
fn an_exit_in_the_middle_of_other_threads_calls_loses_nothing_finished() {
    let scratch = Scratch::default();
    compile(&scratch, "crowd.c", "crowd", &[]);
    let profile = record(&scratch, &["./crowd"]);
    assert_eq!((of_size(&profile, 555).count, profile.lost_events, profile.unseen_frees), (50_000, 0, 0));
    assert!(of_size(&profile, 56).peak_live <= 8);
}

/// heapfit, and the output of a program that makes a million pairs for each line that it is sent.
fn start_paced(scratch: &Scratch) -> (Child, Lines<BufReader<ChildStdout>>) {
    compile(scratch, "paced.c", "paced", &[]);
    let mut heapfit = recording(scratch, &["./paced"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(heapfit.stdout.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "ready");
    (heapfit, lines)
}

#[test]
fn the_target_outlives_heapfit() {
    let scratch = Scratch::default();
    let (mut heapfit, lines) = start_paced(&scratch);
    let mut input = heapfit.stdin.take().unwrap();
    writeln!(input).unwrap();
    heapfit.kill().unwrap();
    heapfit.wait().unwrap();
    writeln!(input).unwrap();
    drop(input);
    assert_eq!(lines.map(Result::unwrap).collect::<Vec<_>>(), ["done", "done", "child", "end"]);
}

#[test]
fn the_target_goes_on_while_heapfit_is_stopped_and_every_event_is_accounted_for() {
    let scratch = Scratch::default();
    let (mut heapfit, mut lines) = start_paced(&scratch);
    let (id, mut input) = (Pid::from_raw(heapfit.id() as i32), heapfit.stdin.take().unwrap());
    kill(id, Signal::SIGSTOP).unwrap();
    writeln!(input).unwrap();
    let line = lines.next();
    kill(id, Signal::SIGCONT).unwrap();
    assert_eq!(line.unwrap().unwrap(), "done");
    drop(input);
    assert!(heapfit.wait().unwrap().success());
    let profile = recorded(&scratch);
    assert!(profile.lost_events > 0);
    assert_eq!(profile.allocations + profile.frees + profile.unseen_frees + profile.lost_events, 2_000_000);
}

#[test]
fn leaves_errno_dlerror_and_descriptors_as_they_were() {
    let scratch = Scratch::default();
    compile(&scratch, "untouched.c", "untouched", &["-ldl"]);
    assert_eq!(succeed(&mut recording(&scratch, &["./untouched"])), succeed(&mut scratch.command("./untouched")));
}
