//! What `run --auto` picks.

use crate::Site;
use heapfit_testkit::{finish, refuse, succeed};
use std::fs;

const BUSY: &str = "--assume-load 100 --assume-memory 9999";

#[test]
fn load_and_memory_decide() {
    let site = Site::measured();
    for (load, memory, allocator, why) in [
        (75, 401, "fast.so", "picked fast: it is the fastest; CPU load is 75% and 401 MiB"),
        (74, 401, "even.so", "the balanced one"),
        (100, 399, "even.so", "the fastest would need 400 MiB"),
        (100, 50, "even.so", "the balanced one"),
        (74, 99, "libheapfit.so", "the leanest"),
        (0, 101, "even.so", "the balanced one"),
    ] {
        let launch = site.launch(&format!("--assume-load {load} --assume-memory {memory}"));
        assert!(launch.stdout == allocator && launch.stderr.contains(why), "{load}%, {memory} MiB: {launch:?}");
    }
}

#[test]
fn the_real_machine_is_read_and_nothing_is_said_unasked() {
    let launch = finish(&mut Site::measured().heapfit("run --auto ./app"));
    assert!(["fast.so", "even.so"].contains(&&*launch.stdout) && launch.stderr.is_empty(), "{launch:?}");
}

#[test]
fn an_unknown_or_changed_program_runs_on_the_system_allocator() {
    let unknown = Site::new();
    let launch = unknown.launch(BUSY);
    assert!(launch.stdout == "system" && launch.stderr.contains("unknown"), "{launch:?}");
    assert!(!unknown.0.path("state").exists());

    let site = Site::measured();
    site.build(1);
    assert_eq!(site.picked(BUSY), "fast.so");
    site.build(2);
    let launch = site.launch(BUSY);
    assert!(launch.stdout == "system" && launch.stderr.contains("has changed"), "{launch:?}");
    assert!(site.records().contains("changed or gone since"));
}

#[test]
fn a_program_is_known_through_links_and_the_path() {
    let site = Site::measured();
    std::os::unix::fs::symlink("app", site.0.path("alias")).unwrap();
    assert_eq!(succeed(site.heapfit(&format!("run --auto {BUSY} alias")).env("PATH", site.0.folder())), "fast.so");
}

#[test]
fn an_edited_script_has_changed() {
    let site = Site::new();
    let script = |body: &str| succeed(site.0.command("sh").args(["-c", "echo \"$0\" >job; chmod +x job", body]));
    let explanation = || finish(&mut site.heapfit("run --auto --explain ./job")).stderr;
    script("#!/bin/sh\n: 1");
    (0..2).for_each(|_| drop(succeed(&mut site.heapfit("run --auto --learn --no-peers --samples 1 ./job"))));
    assert!(explanation().contains("it is the"));
    script("#!/bin/sh\n: 2");
    assert!(explanation().contains("has changed"));
}

#[test]
fn a_library_that_is_gone_is_passed_over() {
    let site = Site::measured();
    fs::remove_file(site.0.path("fast.so")).unwrap();
    assert_eq!(site.picked(BUSY), "even.so");
    assert!(site.records().contains("fast.so is gone"));
}

#[test]
fn compare_saves_its_results_and_keeps_earlier_crashes() {
    let site = Site::measured();
    site.allocator("slow.so", "-DBURN");
    let compare = "compare --no-peers --runs 1 --allocator slow=./slow.so --allocator ./wild.so -- ./app";
    succeed(&mut site.heapfit(compare));
    let records = site.records();
    assert!(records.contains("measured in a trial") && !records.contains("fast "), "{records}");
    // The program prints its allocator, so its output changes under every one.
    assert!(records.contains("slow 1 - - the program printed other output"), "{records}");
    assert!(records.contains("wild 1 - - the program crashed"), "{records}");
    assert_eq!(site.picked(BUSY), "system");
}

#[test]
fn auto_picks_the_winners_that_compare_named() {
    let site = Site::new();
    site.0.write("app.yaml", "version: 1\n");
    let json = succeed(&mut site.heapfit("compare --runs 3 --config app.yaml --format json -- true"));
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    fs::remove_file(site.0.path("app.yaml")).unwrap();
    for (title, load, memory) in [("fastest", 90, 9999), ("leanest", 0, 0), ("balanced", 0, 9999)] {
        let words = format!("run --auto --explain --assume-load {load} --assume-memory {memory} true");
        let said = finish(&mut site.heapfit(&words)).stderr;
        let picked = said.strip_prefix("heapfit: picked ").and_then(|rest| rest.split([':', ',']).next());
        assert_eq!(picked, json[title].as_str(), "{said}");
    }
}

#[test]
fn excluded_programs_stay_on_the_system_allocator() {
    let site = Site::measured();
    for entry in ["app", "./app"] {
        succeed(&mut site.heapfit(&format!("records exclude {entry}")));
        let launch = site.launch(BUSY);
        assert!(launch.stdout == "system" && launch.stderr.contains("exclusion list"), "{launch:?}");
        assert_eq!(site.picked("--learn"), "system");
        assert!(site.records().contains("Excluded\n"));
        succeed(&mut site.heapfit(&format!("records include {entry}")));
        assert_eq!(site.picked(BUSY), "fast.so");
    }
    assert!(refuse(&mut site.heapfit("records include app")).contains("not on the exclusion list"));
    site.0.write("state/heapfit/excluded.json", include_str!("fixtures/excluded-1.json"));
    assert!(site.launch(BUSY).stderr.contains("app is on the exclusion list"));
}

#[test]
fn records_are_listed_and_forgotten() {
    let site = Site::measured();
    let records = site.records();
    for row in
        ["fast 1 1.0 s 400 MiB fastest\n", "even 1 2.0 s 200 MiB balanced\n", "heapfit 1 5.0 s 100 MiB leanest\n"]
    {
        assert!(records.contains(row), "{records}");
    }
    succeed(&mut site.heapfit("run --auto --learn --no-peers true"));
    assert!(refuse(&mut site.heapfit("records forget other")).contains("no record of other"));
    fs::remove_file(site.0.path("app")).unwrap();
    succeed(&mut site.heapfit("records forget ./app"));
    assert!(!site.records().contains("/app") && site.records().contains("/true"));
    succeed(&mut site.heapfit("records forget --all"));
    assert_eq!(site.records(), "");
}
