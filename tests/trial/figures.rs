//! What a trial measures, and how it is shown.

use crate::{MIB, compare, results, row, stage};
use heapfit::{
    profile::{self, Profile},
    trial::{Job, Sample, Trial},
};
use heapfit_testkit::{Scratch, binary, finish, succeed};

fn sample(scratch: &Scratch, script: &str) -> Sample {
    let job = Job::new(["sh", "-c", &format!("cd \"$0\"; {script}"), scratch.folder().to_str().unwrap()]).unwrap();
    let mut trial = Trial::start(Job { heapfit: binary(), ..job }, []).unwrap();
    trial.round().unwrap();
    trial.entries()[0].samples[0]
}

#[test]
fn a_large_caller_does_not_count_towards_the_peak() {
    let ballast = std::hint::black_box(vec![1u8; 96 << 20]);
    let sample = sample(&stage(&[]), "exec ./subject 0 0");
    assert!(sample.peak_rss < 4 * MIB, "{sample:?}");
    drop(ballast);
}

#[test]
fn the_peak_is_found_behind_a_wrapper_and_in_an_orphan() {
    let scratch = stage(&[]);
    for script in ["./subject 40 0; true", "(./subject 40 0 &) | cat"] {
        let sample = sample(&scratch, script);
        assert!((40 * MIB..46 * MIB).contains(&sample.peak_rss), "{script}: {sample:?}");
        assert!(sample.cpu_seconds > 0.0);
    }
}

#[test]
fn processes_side_by_side_add_up_but_shared_pages_count_once() {
    let scratch = stage(&[]);
    let separate = sample(&scratch, "./subject 20 900 & ./subject 20 900; wait");
    assert!((39 * MIB..48 * MIB).contains(&separate.peak_rss), "{separate:?}");
    for script in ["./subject 20 300 3", "./subject 20 150 vfork"] {
        let shared = sample(&scratch, script);
        assert!((20 * MIB..30 * MIB).contains(&shared.peak_rss), "{script}: {shared:?}");
    }
}

#[test]
fn the_mean_is_over_the_whole_run() {
    let scratch = stage(&[]);
    let sample = sample(&scratch, "./subject 40 600; sleep 0.6");
    assert!((10 * MIB..32 * MIB).contains(&sample.mean_rss) && sample.peak_rss > 40 * MIB, "{sample:?}");
    let results = results(&mut compare(&scratch, "--runs 1 -- ./subject 20 300"));
    assert!((10 * MIB..24 * MIB).contains(&row(&results, "glibc")["mean_rss"].as_u64().unwrap()), "{results}");
}

#[test]
fn waiting_is_time_but_not_cpu() {
    let sample = sample(&stage(&[]), "./subject 0 300");
    assert!(sample.seconds >= 0.3 && sample.cpu_seconds < 0.2, "{sample:?}");
}

#[test]
fn json_has_figures_intervals_and_fragmentation() {
    let scratch = stage(&["bloat"]);
    profile::save(&Profile { peak_bytes: 16 * MIB, ..Profile::default() }, &scratch.path("app.heapfit")).unwrap();
    let words = "--runs 3 --allocator ./libbloat.so --profile app.heapfit -- ./subject 16 30";
    let results = results(&mut compare(&scratch, words));
    let (glibc, bloat) = (row(&results, "glibc"), row(&results, "bloat"));
    for figure in ["seconds", "cpu_seconds", "peak_rss", "fragmentation"] {
        let interval = &bloat[format!("{figure}_interval")];
        let [low, value, high] = [&interval[0], &bloat[figure], &interval[1]].map(|number| number.as_f64().unwrap());
        assert!(low <= value && value <= high, "{figure}: {bloat}");
    }
    assert!(glibc["fragmentation"].as_f64().unwrap() < 0.15, "{glibc}");
    assert!((bloat["fragmentation"].as_f64().unwrap() - 0.75).abs() < 0.03, "{bloat}");
    assert_eq!(bloat["rss_ratio"]["within_noise"], false);
    assert_ne!(results["leanest"], "bloat");
    for winner in ["fastest", "leanest", "balanced"] {
        assert_eq!(row(&results, results[winner].as_str().unwrap())["samples"].as_array().unwrap().len(), 3);
    }
}

#[test]
fn text_lists_the_installed_peers_and_fits_the_screen() {
    let scratch = stage(&[]);
    let mut command = scratch.heapfit();
    let text = succeed(command.args(["compare", "--runs=2", "--", "./subject", "1", "0"]).env("COLUMNS", "60"));
    for expected in ["glibc", "jemalloc", "mimalloc", "tcmalloc", "heapfit", "±", "Fastest:", "Leanest:", "Balanced:"]
    {
        assert!(text.contains(expected), "no {expected} (are the Debian packages of the peers installed?)\n{text}");
    }
    assert!(text.lines().all(|line| line.chars().count() <= 60), "{text}");
}

#[test]
fn results_are_saved_for_selection_unless_that_is_declined() {
    let scratch = stage(&[]);
    let is_saved = || succeed(scratch.heapfit().arg("records")).contains("subject");
    succeed(&mut compare(&scratch, "--runs 1 --no-save -- ./subject 0 0"));
    assert!(!is_saved());
    succeed(&mut compare(&scratch, "--runs 1 -- ./subject 0 0"));
    assert!(is_saved());
}

#[test]
fn the_winner_keeps_its_variables_in_the_line_to_deploy_and_under_auto() {
    let scratch = Scratch::default();
    let script = "import os, sys; switch = os.getenv('PYTHONMALLOC'); print(switch, file=sys.stderr); \
                  ballast = switch or b'x' * 300_000_000";
    let python = ["--", "/usr/bin/python3", "-c", script];
    let results = results(compare(&scratch, "--switch --runs 3").args(python));
    assert_eq!(results["winner"], "heapfit", "{results}");
    assert!(results["verdict"].to_string().contains("use the untuned runtime"), "{results}");
    let line = results["deploy"][0].as_str().unwrap();
    assert_eq!(finish(scratch.command("sh").args(["-c", line])).stderr, "malloc\n");
    assert_eq!(finish(scratch.heapfit().args(["run", "--auto"]).args(python)).stderr, "malloc\n");
}
