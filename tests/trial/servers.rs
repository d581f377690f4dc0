//! Servers under `--load`.

use crate::{MIB, compare, read, results, row};
use heapfit::{capture::Backend, profile};
use heapfit_testkit::{Scratch, finish, refuse, succeed};
use std::{net::TcpListener, path::Path, process::Command};

/// Takes far more memory and CPU time than the server, fails under a preload, and makes one request.
const LOAD: &str = r#"exec perl -MIO::Socket::UNIX -e '
    exit 9 if $ENV{LD_PRELOAD};
    $ballast = "x" x 150e6;
    1 while (times)[0] < 0.5;
    $door = IO::Socket::UNIX->new("door") or die "no door\n";
    print $door "?";
    <$door>;
    print "rate 7\nrate 12.5\n"'"#;

fn stage() -> Scratch {
    let scratch = Scratch::default();
    scratch.compile("trial/programs/daemon.c", "daemon", &[]);
    scratch
}

fn under(load: &str, scratch: &Scratch, words: &str) -> Command {
    let mut command = compare(scratch, "--runs 1 --settle 0.1 --load");
    command.arg(load).args(words.split_whitespace());
    command
}

#[track_caller]
fn assert_all_ended(scratch: &Scratch) {
    assert!(!read(scratch, "pids").lines().any(|pid| Path::new("/proc").join(pid).exists()));
}

#[test]
fn the_figures_are_those_of_the_server_and_its_workers_alone() {
    for words in ["--ready unix:door -- ./daemon", "-- ./daemon detach"] {
        let scratch = stage();
        let results = results(under(LOAD, &scratch, "--metric").arg("rate=rate (.+)").args(words.split(' ')));
        for row in [row(&results, "glibc"), row(&results, "heapfit")] {
            let [peak, mean, settled] = ["peak_rss", "mean_rss", "settled_rss"].map(|key| row[key].as_u64().unwrap());
            assert!((32 * MIB..44 * MIB).contains(&settled) && (90 * MIB..110 * MIB).contains(&peak), "{row}");
            assert!(mean < peak && row["rss_timeline"].as_array().unwrap().len() > 5, "{row}");
            assert!((0.1..0.4).contains(&row["cpu_seconds"].as_f64().unwrap()), "{row}");
            assert!(row["seconds"].as_f64().unwrap() > 0.7, "{row}");
            assert!((row["metrics"]["rate"]["value"].as_f64().unwrap() - 12.5).abs() < 1e-9, "{row}");
        }
        assert_eq!(read(&scratch, "stopped").lines().count(), 3);
        assert_all_ended(&scratch);
    }
}

#[test]
fn a_plain_command_has_no_settled_memory() {
    let results = results(&mut compare(&Scratch::default(), "--runs 1 -- true"));
    assert!(row(&results, "glibc").get("settled_rss").unwrap().is_null());
}

#[test]
fn each_failure_is_named_and_leaves_no_process() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = format!("--ready tcp:{} -- ./daemon", listener.local_addr().unwrap().port());
    for (load, words, cause) in [
        ("true", &*taken, "is taken before the server has started"),
        ("true", "--ready unix:elsewhere --timeout 1 -- ./daemon detach", "was not ready after 1.0 s"),
        ("true", "--ready false --timeout 0.5 -- ./daemon", "the --ready command did not answer"),
        ("true", "-- ls absent", "before it was ready (\"ls: cannot access"),
        ("echo refused >&2; exit 4", "-- ./daemon detach", "a load that exited with status 4 (\"refused\")"),
        ("echo $$ >> pids; exec sleep 600", "--timeout 3 -- ./daemon", "a load that timed out"),
        ("kill -SEGV $(head -1 pids); sleep 600", "-- ./daemon detach", "crashed with SIGSEGV under its load"),
        ("echo none", "--metric rate=([0-9]+) -- ./daemon", "--metric rate finds no number"),
        ("true", "--metric rate=( -- ./daemon", "--metric"),
        ("true", "--ready tcp:host:1 -- ./daemon", "such as tcp:8080"),
    ] {
        let scratch = stage();
        let message = refuse(&mut under(load, &scratch, words));
        assert!(message.contains(cause), "{words}: {message}");
        assert_all_ended(&scratch);
    }
}

#[test]
fn a_server_without_a_load_earns_a_hint() {
    let scratch = stage();
    let message = refuse(&mut compare(&scratch, "--timeout 5 -- ./daemon"));
    assert!(message.contains("still waiting") && message.lines().last().unwrap().contains("--load"), "{message}");
    assert_all_ended(&scratch);
}

#[test]
fn a_server_that_ignores_sigterm_is_killed() {
    let scratch = stage();
    succeed(scratch.heapfit().args(["record", "--settle", "0", "--load", "true", "--", "./daemon", "stubborn"]));
    assert_eq!(read(&scratch, "pids").lines().count(), 3);
    assert_all_ended(&scratch);
}

#[test]
fn record_sees_a_daemons_workers_and_not_its_load() {
    for backend in [Backend::Preload, Backend::Ptrace] {
        let scratch = stage();
        let words = format!("record --backend {backend} --settle 0 --ready unix:door --load");
        let recorded = finish(scratch.heapfit().args(words.split(' ')).args([LOAD, "--", "./daemon", "detach"]));
        assert!(recorded.status.success() && recorded.stdout.contains("rate 12.5"), "{recorded:?}");
        let profile = profile::load(&scratch.path("app.heapfit")).unwrap();
        assert_eq!(profile.sizes.iter().find(|row| row.size == 777).unwrap().usage.count, 2000);
        assert!(profile.runs[0].executables.iter().all(|program| program.ends_with("daemon")), "{:?}", profile.runs);
        assert_all_ended(&scratch);
    }
}

#[test]
fn the_baseline_is_named_for_its_allocator() {
    for flags in [&["-Wl,--no-as-needed", "-l:libjemalloc.so.2"][..], &["-l:libjemalloc.a", "-lm"]] {
        let scratch = Scratch::default();
        scratch.compile("trial/programs/subject.c", "subject", flags);
        let results = results(&mut compare(&scratch, "--runs 1 -- ./subject 1 100"));
        assert_eq!(results["allocators"][0]["name"], "jemalloc (built in)");
        let is_unreached = results["notes"].to_string().contains("the preload did not take effect");
        assert_eq!(is_unreached, flags[0].ends_with(".a"), "{results}");
    }
}
