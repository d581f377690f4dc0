//! `run --auto --learn`.

use crate::Site;
use heapfit_testkit::finish;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use std::{io::Read, process::Stdio};

#[test]
fn launches_rotate_until_each_candidate_has_its_samples() {
    let site = Site::new();
    site.allocator("slow.so", "-DBURN");
    site.0.write("app.yaml", "version: 1");
    let learn = "--learn --no-peers --samples 2 --config app.yaml --allocator ./slow.so";
    let turn = ["system", "libheapfit.so", "libheapfit.so version: 1", "slow.so"];
    assert_eq!(turn.map(|_| site.picked(learn)), turn);
    assert!(site.launch("").stderr.contains("learning is not finished"));
    assert_eq!(turn.map(|_| site.picked(learn)), turn);

    let records = site.records();
    let slow = Vec::from_iter(records.lines().find(|line| line.starts_with("slow 2 ")).unwrap().split(' '));
    assert!(slow[2].parse::<f64>().unwrap() >= 100.0 && slow[3] == "ms", "{records}");
    assert!(slow[4].parse::<f64>().unwrap() >= 64.0 && slow[5] == "MiB", "{records}");
    for flags in [learn, ""] {
        let launch = site.launch(flags);
        assert!(launch.stdout != "slow.so" && launch.stderr.contains("it is the"), "{launch:?}");
    }
    assert_eq!(site.records(), records);
}

#[test]
fn an_allocator_that_crashed_is_not_tried_again() {
    let site = Site::new();
    site.allocator("bad.so", "-DCRASH");
    let launches = Vec::from_iter((0..9).map(|_| site.launch("--learn --no-peers --samples 3 --allocator ./bad.so")));
    let statuses = Vec::from_iter(launches.iter().map(|launch| launch.status.code().unwrap()));
    assert_eq!(statuses, [0, 0, 139, 0, 0, 0, 0, 0, 0]);
    assert!(launches[2].stderr.contains("crashed with SIGSEGV on bad, which is not tried again"));
    assert!(site.records().contains("learnt from launches"));
}

#[test]
fn a_crash_after_a_trial_bars_the_winner() {
    let site = Site::measured();
    site.allocator("fast.so", "-DCRASH");
    let busy = "--learn --assume-load 100 --assume-memory 9999";
    assert_eq!(site.launch(busy).status.code(), Some(139));
    assert_eq!(site.picked(busy), "even.so");
}

#[test]
fn failing_early_does_not_win() {
    let site = Site::new();
    site.allocator("quitter.so", "-DFAIL");
    let launch = |_| site.launch("--learn --no-peers --samples 1 --allocator ./quitter.so").status.code().unwrap();
    assert_eq!(Vec::from_iter((0..7).map(launch)), [0, 0, 9, 9, 9, 0, 0]);
    assert!(site.records().contains("quitter 0 - - too few samples"));
}

#[test]
fn samples_keep_their_interval() {
    let site = Site::new();
    site.picked("--learn --no-peers --interval 1h");
    let early = site.launch("--learn --interval 1h");
    assert!(early.stdout == "system" && early.stderr.contains("not due"), "{early:?}");
    assert!(site.records().contains("glibc 1 "));
    assert_eq!(site.picked("--learn --interval 1ns"), "libheapfit.so");
}

#[test]
fn a_new_build_starts_again() {
    let site = Site::measured();
    site.build(2);
    assert_eq!(site.picked("--learn --no-peers"), "system");
    assert!(site.records().contains("build 00000002, still learning"));
}

#[test]
fn a_watched_command_gets_its_signals_and_gives_its_status() {
    let site = Site::new();
    let mut heapfit = site.heapfit("run --auto --learn --no-peers -- sh -c");
    heapfit.arg("trap 'exit 42' TERM; echo; while sleep 0.05; do :; done").stdout(Stdio::piped());
    let mut child = heapfit.spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(42));
    let mut careless = site.0.command("env");
    careless.arg("--ignore-signal=CHLD").arg(heapfit_testkit::binary()).args([
        "run",
        "--auto",
        "--learn",
        "--no-peers",
    ]);
    assert_eq!(finish(careless.arg("false")).status.code(), Some(1));
    assert_eq!(finish(&mut site.heapfit("run --auto --learn ./absent")).status.code(), Some(127));
}
