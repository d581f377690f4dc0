//! What a budgeted recording says of totals.

use crate::lab::*;
use std::fs;

on!(ebpf, ptrace: fn the_interval_holds_a_sleepers_true_count(lab) {
    lab.build("sleeper.c", &[]);
    let mut heapfit = lab.recorder();
    heapfit.args(["--budget", "2%", "timeout", "4", "./sleeper", "count"]).stdout(fs::File::create(lab.path("count")).unwrap());
    heapfit.status().unwrap();
    let (profile, made) = (lab.profile(), u64::from_ne_bytes(fs::read(lab.path("count")).unwrap().try_into().unwrap()));
    match profile.runs[0].detail.allocations {
        // The interval may miss once in twenty times, but not by much. `timeout` allocates too.
        Some(it) => assert!(it.low * 3 / 4 <= made + 300 && it.high.is_none_or(|high| made <= high * 4 / 3), "{made}: {it:?}"),
        None => assert!(!profile.is_estimate() && (made..made + 300).contains(&profile.allocations), "{made}: {}", profile.allocations),
    }
});

on!(ebpf, ptrace: fn the_peak_never_passes_what_the_kernel_saw(lab) {
    let mut puppet = lab.puppet();
    let recording = Recording::start(lab.recorder().args(["--pid", &puppet.id().to_string()]));
    puppet.tell("mmmmmm");
    let profile = lab.stop(recording);
    let most: u64 = status(puppet.id(), "VmHWM").trim_end_matches("kB").trim().parse().unwrap();
    assert!(profile.is_estimate() && profile.peak_bytes <= most << 10, "{} of {most} KiB", profile.peak_bytes);
    puppet.finish();
});
