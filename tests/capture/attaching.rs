//! Attaching, budgets and a ring that fills.

use crate::lab::*;
use heapfit::capture::Backend;
use heapfit_testkit::{refuse, succeed};
use nix::sys::signal::Signal;
use std::{thread::sleep, time::Duration};

on!(ebpf, ptrace: fn frees_of_older_blocks_are_counted_apart(lab) {
    let mut puppet = lab.puppet();
    let recording = lab.attach(puppet.id());
    assert!(!is_untouched(puppet.id()));
    puppet.tell("oa");
    let profile = lab.stop(recording);
    assert_eq!((profile.allocations, profile.frees, profile.unseen_frees, profile.peak_bytes), (100, 100, 50, 1001));
    assert!(is_untouched(puppet.id()));
    puppet.finish();
});

on!(ebpf, ptrace: fn a_quiet_process_is_traced_without_pause(lab) {
    let mut puppet = lab.puppet();
    // On a loaded machine a single stop can take longer than the default budget allows.
    let budget = if lab.backend == Backend::Ebpf { "2%" } else { "90%" };
    let recording = Recording::start(lab.recorder().args(["--budget", budget, "--pid", &puppet.id().to_string()]));
    puppet.tell("s");
    let profile = lab.stop(recording);
    assert_eq!((counts(&profile, [1005]), profile.is_estimate()), ([(10, 10)], false));
});

on!(ebpf, ptrace: fn a_busy_process_is_sampled_in_bursts(lab) {
    lab.build("churn.c", &[]);
    let churn = lab.start(&["./churn", "1"]);
    let mut profile = heapfit::profile::Profile::default();
    // On a loaded machine the target may get no processor during a few bursts.
    eventually("some bursts have seen the target", || {
        profile = lab.record(&["--pid", &churn.id().to_string(), "--duration", "1s", "--budget", "25%"]);
        profile.is_estimate() && profile.contexts.iter().map(|context| context.samples).sum::<u64>() > 100
    });
    churn.finish();
    let (run, hot) = (&profile.runs[0], usage(&profile, 1001));
    assert!(run.observed_ns < run.duration_ns, "{run:?}");
    assert!((0.65..0.85).contains(&(hot.count as f64 / profile.allocations as f64)), "{:?}", profile.sizes);
    assert!(hot.censored.total() > 0, "blocks that were alive when a burst ended are censored");
});

on!(ebpf, ptrace: fn a_launched_program_can_have_a_budget(lab) {
    lab.build("puppet.c", &[]);
    let mut heapfit = Target::start(lab.recorder().args(["--budget", "5%", "./puppet"]));
    heapfit.tell("mmfmmm");
    heapfit.finish();
    assert!(lab.profile().is_estimate());
});

on!(ebpf, ptrace: fn the_recording_ends_with_the_process(lab) {
    let mut puppet = lab.puppet();
    let recording = lab.attach(puppet.id());
    puppet.tell("a");
    puppet.finish();
    recording.finish();
    assert_eq!(counts(&lab.profile(), [1001]), [(100, 100)]);
});

#[test]
fn a_full_ring_holds_the_target_back_and_then_counts_what_it_drops_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    let mut puppet = lab.puppet();
    let recording = lab.attach(puppet.id());
    recording.signal(Signal::SIGSTOP);
    puppet.send(b'm');
    sleep(Duration::from_millis(1500));
    recording.signal(Signal::SIGCONT);
    puppet.hear();
    let profile = lab.stop(recording);
    assert_eq!((counts(&profile, [1007]), profile.lost_events), ([(200_000, 200_000)], 0));

    let recording = lab.attach(puppet.id());
    recording.signal(Signal::SIGSTOP);
    puppet.tell("m");
    recording.signal(Signal::SIGCONT);
    assert!(recording.end_with(Signal::SIGINT).contains("events were lost"));
    let profile = lab.profile();
    assert_eq!(profile.allocations + profile.frees + profile.unseen_frees + profile.lost_events, 400_000);
    assert!(succeed(lab.heapfit().args(["report", "app.heapfit"])).contains("lost"));
}

#[test]
fn perf_events_state_what_a_budget_can_promise_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    let puppet = lab.puppet();
    let profile = lab.record(&["--variant", "perf-events", "--duration", "10ms", "--pid", &puppet.id().to_string()]);
    assert!(warnings(&profile).contains("lacks uprobe_multi"));
}

#[test]
fn a_refusal_names_its_cause_as_root() {
    let lab = Lab::as_root(Backend::Ptrace);
    let puppet = lab.puppet();
    let id = puppet.id().to_string();
    let said = refuse(lab.heapfit_unprivileged().args(["record", "--pid", &id]));
    assert!(said.contains("CAP_BPF") && said.contains("setcap") && said.contains("another user"), "{said}");
    let recording = lab.attach(puppet.id());
    assert!(refuse(lab.recorder().args(["--pid", &id])).contains("traces it already"));
    lab.stop(recording);
    puppet.finish();
}
