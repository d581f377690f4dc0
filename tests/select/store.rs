//! The store under concurrency, kills and damage.

use crate::Site;
use heapfit_testkit::{NOBODY, finish, succeed};
use std::{fs, process::Stdio, time::Duration};

fn sample_counts(site: &Site) -> Vec<usize> {
    let record: serde_json::Value = serde_json::from_slice(&fs::read(site.record()).unwrap()).unwrap();
    record["candidates"].as_array().unwrap().iter().map(|one| one["samples"].as_array().unwrap().len()).collect()
}

#[test]
fn concurrent_launches_lose_no_sample() {
    let site = Site::new();
    let start = |_| site.heapfit("run --auto --learn --no-peers --samples 50 ./app").stdout(Stdio::null()).spawn();
    for child in Vec::from_iter((0..12).map(start)) {
        assert!(child.unwrap().wait().unwrap().success());
    }
    assert_eq!(sample_counts(&site), [6, 6]);
}

#[test]
fn a_kill_at_any_moment_leaves_the_record_whole() {
    let site = Site::new();
    let learn = "--learn --no-peers --samples 200";
    site.picked(learn);
    for step in 0..80 {
        let mut child = site.heapfit(&format!("run --auto {learn} ./app")).stdout(Stdio::null()).spawn().unwrap();
        std::thread::sleep(Duration::from_micros(step * 150));
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(sample_counts(&site)[0] > 0);
    }
    site.picked(learn);
    assert_eq!(fs::read_dir(site.record().parent().unwrap()).unwrap().count(), 1, "a draft was left");
}

#[test]
fn a_damaged_record_never_stops_the_program() {
    let site = Site::measured();
    let good = fs::read_to_string(site.record()).unwrap();
    let no_candidates = format!("{}]}}", &good[..good.find('[').unwrap() + 1]);
    let damages =
        ["", &good[..good.len() / 2], "\0\0\0\0", &"[".repeat(99_999), &no_candidates, &good.replace("4.0", "-4")];
    for damage in damages {
        fs::write(site.record(), damage).unwrap();
        let launch = site.launch("");
        assert!(launch.stdout == "system" && launch.stderr.contains("record.json is damaged"), "{launch:?}");
        assert!(finish(&mut site.heapfit("records")).stderr.contains("damaged"));
    }
    fs::remove_file(site.record()).unwrap();
    succeed(site.0.command("mkfifo").arg(site.record()));
    assert_eq!(site.picked(""), "system");
    site.picked("--learn --no-peers");
    assert_eq!(sample_counts(&site), [1, 0]);
}

#[test]
fn an_unusable_store_never_stops_the_program() {
    let site = Site::measured();
    let held = fs::File::open(site.record().parent().unwrap()).unwrap();
    held.lock().unwrap();
    assert_ne!(site.picked(""), "system");
    assert!(site.launch("--learn").stderr.contains("locked"));

    site.0.write("state/heapfit/excluded.json", "{");
    assert_eq!([site.picked(""), site.picked("--learn")], ["system"; 2]);
    fs::remove_dir_all(site.0.path("state")).unwrap();
    site.0.write("state", "a file");
    assert_eq!([site.picked(""), site.picked("--learn")], ["system"; 2]);
}

#[test]
fn a_newer_record_is_neither_used_nor_overwritten() {
    let site = Site::measured();
    let newer = r#"{"version": 2, "something": "else"}"#;
    fs::write(site.record(), newer).unwrap();
    let launch = site.launch("--learn");
    assert!(launch.stdout == "system" && launch.stderr.contains("newer heapfit"), "{launch:?}");
    assert_eq!(fs::read_to_string(site.record()).unwrap(), newer);
}

#[test]
fn a_damaged_config_is_passed_over() {
    let site = Site::new();
    site.0.write("app.yaml", "version: 1");
    site.picked("--learn --no-peers --config app.yaml");
    let files = fs::read_dir(site.record().parent().unwrap()).unwrap().map(|file| file.unwrap().path());
    files.filter(|file| *file != site.record()).for_each(|config| fs::write(config, "vers").unwrap());
    assert_eq!([site.picked("--learn"), site.picked("--learn")], ["libheapfit.so", "system"]);
}

#[test]
fn another_users_record_is_not_trusted_as_root() {
    let site = Site::measured();
    std::os::unix::fs::chown(site.record(), Some(NOBODY), None).expect("this test needs root");
    let launch = site.launch("");
    assert!(launch.stdout == "system" && launch.stderr.contains("another user"), "{launch:?}");
}
