//! A service is recorded on one seed and tuned, and gives its memory back on another.

use heapfit_testkit::{Scratch, finish, root, succeed};
use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
    time::Duration,
};

/// Records and tunes, and gives what `tune` said.
fn tune(scratch: &Scratch, command: &[&str]) -> String {
    succeed(scratch.heapfit().args(["record", "--backend", "preload", "-o", "app.heapfit", "--"]).args(command));
    finish(scratch.heapfit().args(["tune", "app.heapfit", "-o", "app.yaml"])).stderr
}

/// The anonymous MiB once they are under `goal`, or else after 25 quiet seconds.
fn settled(scratch: &Scratch, command: &[&str], goal: u64) -> u64 {
    let mut run = scratch.heapfit();
    let mut service = run.args(["run", "-c", "app.yaml", "--"]).args(command).stdout(Stdio::piped()).spawn().unwrap();
    assert!(BufReader::new(service.stdout.as_mut().unwrap()).lines().any(|line| line.unwrap() == "quiet"));
    let resident = || {
        std::thread::sleep(Duration::from_millis(100));
        let status = fs::read_to_string(format!("/proc/{}/status", service.id())).unwrap();
        let field = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.strip_suffix("kB")).unwrap();
        field.trim().parse::<u64>().unwrap() >> 10
    };
    let last = (0..250).map(|_| resident()).find(|&mebibytes| mebibytes < goal).unwrap_or_else(resident);
    service.kill().unwrap();
    service.wait().unwrap();
    last
}

#[test]
fn survivors_behind_a_librarys_wrapper_are_kept_apart_also_in_a_new_build() {
    let scratch = Scratch::default();
    let build =
        |flag| scratch.compile("../bench/services/feeds.c", "feeds", &["-I/usr/include/libxml2", "-lxml2", flag]);
    build("-O2");
    let said = tune(&scratch, &["./feeds", "1", "0"]);
    assert!(said.contains("of survivors pin") && !said.contains("same calling contexts"), "{said}");
    let config = heapfit_config::parse(&fs::read(scratch.path("app.yaml")).unwrap()).unwrap();
    assert!(config.background_thread && config.why.is_some(), "{config}");
    assert!(config.context_pools.iter().all(|entry| entry.why.is_some()), "{config}");
    build("-O0");
    let mebibytes = settled(&scratch, &["./feeds", "2", "60"], 12);
    assert!(mebibytes < 12, "{mebibytes} MiB\n{config}");
}

#[test]
fn tune_says_when_survivors_share_their_contexts() {
    let script = root().join("bench/services/game.lua");
    let said = tune(&Scratch::default(), &["lua5.4", script.to_str().unwrap(), "1", "0"]);
    assert!(said.contains("same calling contexts"), "{said}");
}
