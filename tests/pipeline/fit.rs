//! `heapfit fit`.

use heapfit_testkit::{Scratch, finish, refuse, succeed};
use serde_json::Value;
use std::fs;

const QUICK: [&str; 6] = ["fit", "--trials", "1", "--runs", "2", "--no-peers"];
/// A shell command that allocates enough to be worth fitting.
const WORK: &str = "perl -e '@all = map { [$_] } 1 .. 3000'";

#[test]
fn it_writes_a_config_a_verdict_and_a_report() {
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
    assert_eq!(fitted.stdout.contains("LD_PRELOAD="), !fitted.stdout.contains("leave the program"), "{fitted:?}");
    assert!(succeed(scratch.heapfit_unprivileged().args(["records", "list"])).contains("my habits"));
}

#[test]
fn without_a_verdict_it_gives_a_line_that_works() {
    let scratch = Scratch::default();
    scratch.compile("pipeline/programs/habits.c", "my habits", &[]);
    let words = ["fit", "--trials", "1", "--runs", "0", "-o", "my app.yaml", "--", "./my habits"];
    let printed = succeed(scratch.heapfit_unprivileged().args(words));
    let line = printed.lines().last().unwrap();
    let deployed =
        finish(scratch.command("sh").args(["-c", line]).env("HEAPFIT_STATS", "1").env("HEAPFIT_STRICT", "1"));
    assert_eq!(deployed.stdout, "done\n");
    assert!(deployed.stderr.contains("pool 1 "), "{deployed:?}");
}

#[test]
fn every_run_gets_the_same_input() {
    let scratch = Scratch::default();
    let input = fs::File::open(scratch.write("input", "b\na\n")).unwrap();
    succeed(scratch.heapfit().args(QUICK).args(["--", "sh", "-c", &format!("sort >> seen; {WORK}")]).stdin(input));
    let seen = fs::read_to_string(scratch.path("seen")).unwrap();
    assert!(seen.len() > 20 && seen.replace("a\nb\n", "").is_empty(), "{seen}");
}

#[test]
fn a_program_that_fails_on_the_runtime_gets_no_config() {
    let scratch = Scratch::default();
    scratch.write("app.yaml", "older");
    let message =
        refuse(scratch.heapfit().args(QUICK).args(["--", "sh", "-c", &format!("{WORK}; test -z \"$HEAPFIT_CONFIG\"")]));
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
        let script = format!("{WORK}; case $LD_PRELOAD in *recorder*) ;; *{fails_on}*) exit 3; esac");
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

#[test]
fn a_command_that_fails_or_barely_allocates_stops_it_at_once_and_nothing_is_replaced() {
    let scratch = Scratch::default();
    scratch.write("app.yaml", "older");
    for (script, cause, most_runs) in
        [("perl missing.pl", "Can't open perl script", 1), ("true", "barely allocates", 2)]
    {
        let script = format!("echo >> runs; {script}");
        scratch.write("runs", "");
        let message = refuse(scratch.heapfit().args(["fit", "--", "sh", "-c", &script]));
        assert!(message.contains(cause), "{message}");
        assert_eq!(fs::read(scratch.path("runs")).unwrap().len(), most_runs);
    }
    assert_eq!(fs::read_to_string(scratch.path("app.yaml")).unwrap(), "older");
    assert!(!succeed(scratch.heapfit().arg("records")).contains("/bin/"));
    succeed(scratch.heapfit().args(QUICK).args(["--expect-status", "3", "--", "sh", "-c", &format!("{WORK}; exit 3")]));
}

#[test]
fn a_time_out_covers_the_recording() {
    let script = "case $LD_PRELOAD in *recorder*) sleep 600; esac";
    let message = refuse(Scratch::default().heapfit().args(["fit", "--timeout", "1", "--", "sh", "-c", script]));
    assert!(message.contains("while it was recorded the command timed out"), "{message}");
}

#[test]
fn a_time_limit_cuts_the_runs_and_still_gives_a_verdict() {
    let scratch = Scratch::default();
    let script = format!("echo >> runs; {WORK}; sleep 0.5");
    let printed = succeed(scratch.heapfit().args(["fit", "--time-limit", "8s", "--", "sh", "-c", &script]));
    assert!(printed.contains("Verdict for"), "{printed}");
    assert!(fs::read(scratch.path("runs")).unwrap().len() <= 16);
    let message = refuse(scratch.heapfit().args(["fit", "--time-limit", "0.3", "--", "sleep", "600"]));
    assert!(message.contains("raise --time-limit"), "{message}");
}

#[test]
fn work_that_the_preload_does_not_reach_gets_no_config() {
    let scratch = Scratch::default();
    let script = format!("{WORK}; exec env -i perl -e '$sum += $_ for 1 .. 5_000_000'");
    let message = refuse(scratch.heapfit().args(QUICK).args(["--", "sh", "-c", &script]));
    assert!(message.contains("perl, where the preload does not take effect"), "{message}");
    assert!(!scratch.path("app.yaml").exists());
}

#[test]
fn python_gets_its_switch_and_races_against_itself_as_it_was() {
    let scratch = Scratch::default();
    let script = "import os; all = [str(n) for n in range(300000)]; \
                  print('LD_PRELOAD' in os.environ, os.getenv('PYTHONMALLOC'), file=open('seen', 'a'))";
    let python = ["--", "/usr/bin/python3", "-c", script];
    let printed = succeed(scratch.heapfit().args(QUICK).args(["--format", "json"]).args(python));
    let seen = fs::read_to_string(scratch.path("seen")).unwrap();
    assert_eq!(std::collections::BTreeSet::from_iter(seen.lines()), ["False None", "True malloc"].into());
    let results: Value = serde_json::from_str(&printed).unwrap();
    assert_eq!(results["allocators"][1]["environment"]["PYTHONMALLOC"], "malloc");
    let unmeasured = succeed(scratch.heapfit().args(["fit", "--trials", "1", "--runs", "0"]).args(python));
    assert!(unmeasured.contains("\n  PYTHONMALLOC=malloc LD_PRELOAD="), "{unmeasured}");
}

#[test]
fn record_and_tune_name_the_switch_and_the_memory_that_they_miss() {
    let scratch = Scratch::default();
    let script = "import time; all = [str(n) for n in range(1000000)]; time.sleep(0.2)";
    let record = ["record", "--backend", "preload", "--", "/usr/bin/python3", "-c", script];
    let switched = finish(scratch.heapfit().args(record).env("PYTHONMALLOC", "malloc"));
    assert!(switched.status.success() && !switched.stderr.contains("warning"), "{switched:?}");
    let stock = finish(scratch.heapfit().args(record)).stderr;
    assert!(stock.contains("PYTHONMALLOC=malloc") && stock.contains("never went through malloc"), "{stock}");
    let tuned = finish(scratch.heapfit().args(["tune", "app.heapfit"])).stderr;
    assert!(tuned.contains("PYTHONMALLOC=malloc"), "{tuned}");

    let other = finish(scratch.heapfit().args(QUICK).args(["--profile", "app.heapfit", "--", "sh", "-c", WORK]));
    assert!(other.stderr.contains("warning: The profile is of /usr/bin/python3"), "{other:?}");
}

#[test]
fn beaten_peers_leave_early() {
    let scratch = Scratch::default();
    let words = ["fit", "--trials", "1", "--runs", "5", "--format", "json", "--", "sh", "-c", WORK];
    let results: Value = serde_json::from_str(&succeed(scratch.heapfit().args(words))).unwrap();
    let runs = |row: &Value| row["samples"].as_array().unwrap().len();
    let (ours, peers) = results["allocators"].as_array().unwrap().split_at(3);
    assert!(ours.iter().all(|row| runs(row) == 5), "{results}");
    assert!(peers.iter().any(|row| row["name"] == "glibc + huge pages"), "{results}");
    assert_eq!(peers.iter().filter(|row| row["dropped"] == false).count(), 1, "{results}");
    assert!(peers.iter().map(runs).sum::<usize>() * 2 <= peers.len() * 5, "{results}");
}
