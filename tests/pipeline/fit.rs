//! `heapfit fit`.

use heapfit_testkit::{Scratch, finish, refuse, succeed};
use std::fs;

const QUICK: [&str; 6] = ["fit", "--trials", "1", "--runs", "2", "--no-peers"];

#[test]
fn it_writes_a_config_a_verdict_a_report_and_a_line_that_works() {
    let scratch = Scratch::default();
    scratch.compile("pipeline/programs/habits.c", "my habits", &[]);
    let fitted = finish(scratch.heapfit_unprivileged().args(QUICK).args([
        "-o",
        "my app.yaml",
        "--report",
        "app.html",
        "--",
        "./my habits",
    ]));
    assert!(fitted.status.success(), "{fitted:?}");
    assert!(fitted.stderr.lines().next().unwrap().contains("will run several"), "{fitted:?}");
    assert!(fitted.stdout.contains("Verdict for balanced: ") && !fitted.stdout.contains("done"), "{fitted:?}");
    assert!(fs::read_to_string(scratch.path("app.html")).unwrap().contains("my app.yaml"));

    let line = fitted.stdout.lines().last().unwrap();
    let deployed =
        finish(scratch.command("sh").args(["-c", line]).env("HEAPFIT_STATS", "1").env("HEAPFIT_STRICT", "1"));
    assert_eq!(deployed.stdout, "done\n");
    assert!(deployed.stderr.contains("pool 1 "), "{deployed:?}");
    assert!(succeed(scratch.heapfit_unprivileged().args(["records", "list"])).contains("my habits"));
}

#[test]
fn every_run_gets_the_same_input() {
    let scratch = Scratch::default();
    let input = fs::File::open(scratch.write("input", "b\na\n")).unwrap();
    succeed(scratch.heapfit().args(QUICK).args(["--", "sh", "-c", "sort >> seen"]).stdin(input));
    let seen = fs::read_to_string(scratch.path("seen")).unwrap();
    assert!(seen.len() > 20 && seen.replace("a\nb\n", "").is_empty(), "{seen}");
}

#[test]
fn a_program_that_fails_on_the_runtime_gets_no_config() {
    let scratch = Scratch::default();
    scratch.write("app.yaml", "older");
    let message = refuse(scratch.heapfit().args(QUICK).args(["--", "sh", "-c", "test -z \"$HEAPFIT_CONFIG\""]));
    assert!(message.contains("under every candidate config"), "{message}");
    assert!(
        message.contains("on the untuned runtime it works") && message.contains("configs are the likely"),
        "{message}"
    );
    assert_eq!(fs::read_to_string(scratch.path("app.yaml")).unwrap(), "older");
}

#[test]
fn a_failure_is_blamed_on_what_the_other_allocators_show() {
    let scratch = Scratch::default();
    for (fails_on, blame) in [("libheapfit.so", "runtime is the likely cause"), ("lib", "depends on glibc's allocator")]
    {
        let script = format!("case $LD_PRELOAD in *recorder*) ;; *{fails_on}*) exit 3; esac");
        let message = refuse(scratch.heapfit().args(QUICK).args(["--", "sh", "-c", &script]));
        assert!(
            message.contains("on the untuned runtime it exited with status 3") && message.contains(blame),
            "{message}"
        );
    }
}

#[test]
fn an_output_that_cannot_be_written_is_refused_before_any_run() {
    let scratch = Scratch::default();
    assert!(
        refuse(scratch.heapfit().args(["fit", "-o", "missing/app.yaml", "--", "touch", "ran"]))
            .contains("cannot write")
    );
    assert!(!scratch.path("ran").exists());
}
