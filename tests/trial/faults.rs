//! Allocators and commands that go wrong.

use crate::{compare, read, results, row, stage};
use heapfit_testkit::{Scratch, refuse};
use std::{
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(30), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn any_is_alive(pids: &str) -> bool {
    pids.lines().any(|pid| Path::new("/proc").join(pid).exists())
}

#[test]
fn a_crash_or_another_status_disqualifies_and_other_output_is_flagged() {
    let scratch = stage(&["crash", "fail", "chatter"]);
    let words = "--runs 2 --allocator libcrash.so --allocator libfail.so --allocator libchatter.so -- ./subject 0 20";
    let results = results(&mut compare(&scratch, words));
    assert_eq!(row(&results, "crash")["disqualified"], "crashed with SIGSEGV");
    assert_eq!(row(&results, "fail")["disqualified"], "exited with status 3 (\"out of arenas\")");
    assert_eq!(row(&results, "chatter")["output"], "changed");
    assert_eq!(row(&results, "heapfit")["output"], "same");
    for winner in ["fastest", "leanest", "balanced"] {
        assert!(row(&results, results[winner].as_str().unwrap())["disqualified"].is_null(), "{results}");
    }
}

#[test]
fn output_that_varies_under_glibc_is_nobodys_fault() {
    // The second command's output changes once, just after glibc's only measured run.
    for script in ["echo $$", "echo >>runs; test $(wc -l <runs) -gt 2 && echo later; true"] {
        let results = results(compare(&Scratch::default(), "--runs 1 -- sh -c").arg(script));
        assert_eq!(row(&results, "heapfit")["output"], "varies", "{script}");
    }
}

#[test]
fn a_time_out_ends_the_runs_processes_and_no_others() {
    let scratch = stage(&["hang"]);
    let mut bystander = scratch.command("./subject").args(["0", "60000"]).spawn().unwrap();
    let results = results(&mut compare(&scratch, "--runs 2 --timeout 3s --allocator libhang.so -- ./subject 0 0"));
    let survived = bystander.try_wait().unwrap().is_none();
    bystander.kill().and_then(|()| bystander.wait()).unwrap();
    assert!(survived);
    assert_eq!(row(&results, "hang")["disqualified"], "timed out after 3.0 s");
    let pids = read(&scratch, "pids");
    assert!(pids.lines().count() == 2 && !any_is_alive(&pids), "{pids}");
}

#[test]
fn killing_heapfit_ends_the_run() {
    let scratch = stage(&["hang"]);
    let mut command = compare(&scratch, "--timeout 100 --allocator libhang.so -- ./subject 0 0");
    let mut heapfit = command.stdin(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    eventually("the run to hang", || read(&scratch, "pids").lines().count() == 2);
    heapfit.kill().and_then(|()| heapfit.wait()).unwrap();
    eventually("the run to end", || !any_is_alive(&read(&scratch, "pids")));
}

#[test]
fn a_status_that_glibc_gives_too_is_only_noted() {
    let results = results(compare(&Scratch::default(), "--runs 1 -- sh -c").arg("exit 7"));
    assert!(row(&results, "heapfit")["disqualified"].is_null());
    assert!(results["notes"].to_string().contains("status 7"), "{results}");
}

#[test]
fn a_static_program_gets_a_warning() {
    let scratch = Scratch::default();
    scratch.compile("trial/programs/subject.c", "subject", &["-static"]);
    let results = results(&mut compare(&scratch, "--runs 1 -- ./subject 0 0"));
    assert!(results["notes"].to_string().contains("linked statically"), "{results}");
}

#[test]
fn commands_that_cannot_be_compared_are_refused() {
    let scratch = Scratch::default();
    assert!(refuse(&mut compare(&scratch, "-- ./absent")).contains("absent"));
    assert!(refuse(&mut compare(&scratch, "-- mkdir once")).contains("can be repeated"));
    assert!(refuse(&mut compare(&scratch, "--timeout 0.1 -- sleep 60")).contains("raise --timeout"));
    assert!(refuse(compare(&scratch, "-- sh -c").arg("kill -ABRT $$")).contains("SIGABRT"));
}

#[test]
fn bad_arguments_are_refused_before_any_run() {
    let scratch = stage(&["unresolved", "plain"]);
    scratch.write("notes.so", "not a library");
    scratch.write("broken.yaml", "version: 1\npolls: []\n");
    scratch.write("good.yaml", "version: 1\n");
    std::fs::copy(scratch.path("libplain.so"), scratch.path("a:b.so")).unwrap();
    for (words, cause) in [
        ("--allocator ./absent.so", "no such file"),
        ("--allocator libabsent.so", "neither in this folder nor installed"),
        ("--allocator notes.so", "not a shared library"),
        ("--allocator libm.so.6", "does not define malloc"),
        ("--allocator libunresolved.so", "defined_nowhere"),
        ("--allocator a:b.so", "colon"),
        ("--allocator glibc=libplain.so", "two allocators are named glibc"),
        ("--config broken.yaml", "broken.yaml:2"),
        ("--config good.yaml --report good.yaml", "also an input"),
        ("--profile notes.so", "not a heapfit profile"),
        ("--report absent/page.html", "cannot write"),
        ("--runs 0", "--runs"),
    ] {
        let message = refuse(&mut compare(&scratch, &format!("{words} -- touch ran")));
        assert!(message.contains(cause), "{words}: {message}");
    }
    assert!(!scratch.path("ran").exists());
}
