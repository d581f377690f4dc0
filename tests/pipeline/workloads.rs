//! Each real program goes through the four commands. Most are recorded by the back end that `auto` picks: eBPF, for root.

use heapfit_testkit::{Scratch, root, succeed};
use std::sync::Once;

fn goes_through_the_four_commands(workload: &str, backend: &str) {
    static PREPARED: Once = Once::new();
    let (scratch, run) = (Scratch::default(), root().join("bench/workloads/run"));
    PREPARED.call_once(|| drop(succeed(scratch.command(&run).args(["prepare", "1"]))));
    let on_workload = |words: &[&str]| {
        let settings = [("HEAPFIT_STRICT", "1"), ("PYTHONMALLOC", "malloc")];
        succeed(scratch.heapfit().args(words).arg("--").arg(&run).args([workload, "1"]).envs(settings))
    };

    // The recording leaves the program on its own allocator, so this is the output to match.
    let expected = on_workload(&["record", "--backend", backend, "-o", "app.heapfit"]);
    let report = succeed(scratch.heapfit().args(["report", "app.heapfit", "--format", "json"]));
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["lost_events"], 0);
    assert!(report["allocations"].as_u64().unwrap() > 10_000, "{}", report["allocations"]);

    succeed(scratch.heapfit().args(["tune", "app.heapfit", "-o", "app.yaml"]));
    succeed(scratch.heapfit().args(["check", "app.yaml"]));
    assert!(!expected.is_empty());
    assert_eq!(on_workload(&["run", "--config", "app.yaml"]), expected);
}

macro_rules! workloads {
    ($backend:literal: $($name:ident)*) => {$(
        #[test]
        fn $name() {
            goes_through_the_four_commands(stringify!($name), $backend);
        }
    )*};
}

workloads!("auto": jq sqlite xmllint z3 gxx);
// These make so many calls that probes take minutes. `cargo xtask bench probes workloads` records them that way.
workloads!("preload": python lua perl);
