//! `heapfit fit --load` on real servers.

use heapfit_testkit::{Scratch, root, succeed};
use serde_json::Value;
use std::{fs, os::unix::fs::PermissionsExt};

const SHORT: &str = "--trials 1 --runs 1 --no-peers --format json";

/// The page's own command, with fewer runs, and time to settle on a busy machine.
#[test]
fn the_walk_through_ends_in_a_gain() {
    let scratch = Scratch::default();
    std::os::unix::fs::symlink(root().join("bench"), scratch.path("bench")).unwrap();
    let page = fs::read_to_string(root().join("docs/fitting.md")).unwrap();
    let mut blocks = page.split("```sh\n").skip(1).filter_map(|rest| Some(rest.split_once("```")?.0));
    let script = blocks.find(|block| block.contains("--load")).unwrap();
    let script = script.replace("--settle 5s", "--settle 7s").replace("heapfit fit", &format!("\"$0\" fit {SHORT}"));
    let printed = succeed(scratch.command("sh").args(["-c", &script]).arg(heapfit_testkit::binary()));

    let results: Value = serde_json::from_str(&printed).unwrap();
    let [baseline, tuned] = [0, 1].map(|place| &results["allocators"][place]);
    assert!(tuned["settled_rss"].as_u64().unwrap() * 3 < baseline["settled_rss"].as_u64().unwrap() * 2, "{results}");
    assert!(tuned["metrics"].as_object().unwrap().values().all(|figure| figure["value"].is_f64()), "{results}");
    assert!(!results["deploy"].to_string().contains("cache"), "{results}");
    assert!(fs::read_to_string(scratch.path("orders.yaml")).unwrap().contains("background_thread: true"));
}

#[test]
fn nginx_is_fitted_with_its_workers_as_a_daemon() {
    let scratch = Scratch::default();
    let folder = scratch.folder().to_str().unwrap();
    fs::set_permissions(folder, fs::Permissions::from_mode(0o777)).unwrap();
    let config = fs::read_to_string(root().join("tests/runtime/software/nginx.conf")).unwrap();
    scratch.write("nginx.conf", config.replace("@FOLDER@", folder));
    scratch.write("page.txt", "Some words.\n".repeat(5000));
    let load = "curl -sSf --compressed --unix-socket front 'http://localhost/page.txt?[1-300]' >/dev/null && \
                pgrep -P $(cat nginx.pid) >>workers";
    let mut fit = scratch.heapfit();
    fit.arg("fit").args(SHORT.split(' ')).args(["--load", load, "--ready", "unix:front", "--settle", "0.1"]);
    let printed = succeed(fit.args(["--", "/usr/sbin/nginx", "-p", folder, "-e", "error.log", "-c", "nginx.conf"]));

    let results: Value = serde_json::from_str(&printed).unwrap();
    for row in results["allocators"].as_array().unwrap() {
        assert!(row["cpu_seconds"].as_f64().unwrap() > 0.01 && row["settled_rss"].is_u64(), "{row}");
    }
    assert!(!results["notes"].to_string().contains("did not"), "{results}");
    let workers = fs::read_to_string(scratch.path("workers")).unwrap();
    assert!(workers.lines().count() >= 3 && workers.lines().all(|pid| !fs::exists(format!("/proc/{pid}")).unwrap()));
    assert!(!scratch.path("nginx.pid").exists(), "nginx removes it when it stops cleanly");
    assert_eq!(fs::read_to_string(scratch.path("error.log")).unwrap(), "");
}
