//! `record --sample`, and saving at intervals.

use crate::support::{compile, of_size, recorded};
use heapfit::profile;
use heapfit_testkit::{Scratch, finish, refuse, succeed};
use serde_json::Value;
use std::{
    process::Stdio,
    time::{Duration, Instant},
};

fn report(scratch: &Scratch, words: &str) -> Value {
    serde_json::from_str(&succeed(scratch.heapfit().args(["report", "-f", "json"]).args(words.split(' ')))).unwrap()
}

fn sample(scratch: &Scratch, every: &str, command: &[&str]) -> std::process::Command {
    let mut heapfit = scratch.heapfit();
    heapfit.args(["record", "--sample", every, "--"]).args(command);
    heapfit
}

#[test]
fn estimates_are_unbiased_and_within_their_errors() {
    let scratch = Scratch::default();
    compile(&scratch, "ledger.c", "ledger", &[]);
    let truths =
        [(24, "count", 1_000_000.0), (1000, "bytes_at_end", 20e6), (100_000, "count", 300.0), (5000, "count", 4000.0)];
    let mut deviations = Vec::new();
    for _ in 0..8 {
        succeed(&mut sample(&scratch, "64KiB", &["./ledger"]));
        let all = report(&scratch, "app.heapfit");
        assert_eq!((&all["unseen_frees"], &all["estimated"]), (&0.into(), &true.into()));
        for (size, figure, truth) in truths {
            let row = all["sizes"].as_array().unwrap().iter().find(|row| row["size"] == size).unwrap();
            deviations.push((row[figure].as_f64().unwrap() - truth) / row["error"][figure].as_f64().unwrap());
        }
    }
    // In half intervals, of which a standard deviation is a half. Each bound is passed by chance once in 100,000 times.
    assert!(deviations.iter().filter(|it| it.abs() > 1.0).count() <= 9, "{deviations:?}");
    assert!((deviations.iter().sum::<f64>() / 32.0).abs() < 0.42, "{deviations:?}");
    let profile = recorded(&scratch);
    assert_eq!([24, 5000].map(|size| of_size(&profile, size).live_at_end), [0, 0]);
}

#[test]
fn the_tuned_runtime_keeps_its_pools_under_sampling() {
    let scratch = Scratch::default();
    scratch.compile("runtime/programs/after_burst.c", "after_burst", &["-O2"]);
    let comes_back = |contexts: u32| {
        let config = scratch.write("app.yaml", format!("{{version: 1, huge_pages: off, contexts: {contexts}}}"));
        let mut heapfit = sample(&scratch, "512KiB", &["./after_burst", "trim", "10", "28"]);
        finish(heapfit.env("LD_PRELOAD", scratch.runtime()).env("HEAPFIT_CONFIG", config)).status.success()
    };
    assert_eq!([0, 2].map(comes_back), [false, true]);
    assert!(recorded(&scratch).peak_bytes > 40 << 20);
}

#[test]
fn a_sampled_burst_is_tuned_as_an_exact_one_is() {
    let scratch = Scratch::default();
    scratch.compile("report/programs/estate.c", "estate", &[]);
    succeed(&mut sample(&scratch, "512KiB", &["./estate", "pins"]));
    let config = heapfit::tune::tune(&recorded(&scratch), Default::default());
    assert!(config.background_thread && config.contexts > 0 && config.size_classes.contains(&112), "{config}");
}

#[test]
fn snapshots_outlive_a_kill_and_show_what_grew() {
    let scratch = Scratch::default();
    compile(&scratch, "ledger.c", "ledger", &[]);
    let mut heapfit = scratch.heapfit();
    heapfit.args("record --sample 16KiB --save-every 200ms -- ./ledger leak".split(' '));
    let (mut heapfit, start) = (heapfit.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap(), Instant::now());
    while !scratch.path("app.0004.heapfit").exists() && start.elapsed() < Duration::from_secs(60) {
        std::thread::sleep(Duration::from_millis(10));
    }
    heapfit.kill().unwrap();
    heapfit.wait().unwrap();
    assert!(profile::load(&scratch.path("app.heapfit")).unwrap().allocations > 0);
    let grown = report(&scratch, "--diff app.0001.heapfit app.0004.heapfit")["alive"][0].take();
    assert!(
        grown["site"] == "keep" && grown["new"]["bytes_at_end"].as_u64() > grown["old"]["bytes_at_end"].as_u64(),
        "{grown}"
    );
}

#[test]
fn bad_terms_are_refused() {
    let scratch = Scratch::default();
    for (words, remedy) in [
        ("--sample 0", "such as 512KiB"),
        ("--sample 1MiB --backend ptrace", "only the preload"),
        ("--save-every 0", "above zero"),
    ] {
        assert!(refuse(scratch.heapfit().arg("record").args(words.split(' ')).arg("true")).contains(remedy), "{words}");
    }
}
