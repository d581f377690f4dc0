//! Whatever the target does, and whatever happens to heapfit, the target goes on.

use crate::lab::*;
use heapfit::capture::Backend;
use heapfit_testkit::{root, succeed};
use nix::sys::signal::{Signal, killpg};
use std::os::unix::process::CommandExt;

on!(ebpf, preload, ptrace: fn exceptions_longjmp_and_swapcontext_pass(lab) {
    for flags in [&[][..], &["-l:libjemalloc.so.2"], &["-l:libtcmalloc_minimal.so.4"]] {
        lab.build("unwinding.cpp", flags);
        assert_eq!(counts(&lab.record(&["./unwinding"]), [1001, 1003, 1005, 1007]), [(10, 10); 4], "{flags:?}");
    }
});

#[test]
fn go_with_cgo_survives_as_root() {
    let built = Lab::new(Backend::Ebpf);
    let mut go = built.command("go");
    go.env("GOCACHE", built.path("cache")).env("CGO_ENABLED", "1").args(["build", "-o", "cgo"]);
    succeed(go.arg(root().join("tests/capture/programs/cgo.go")));
    for lab in Backend::AUTO.map(Lab::new) {
        assert_eq!(counts(&lab.record(&[built.path("cgo").to_str().unwrap()]), [1001]), [(1000, 1000)]);
    }
}

on!(ebpf, preload, ptrace: fn a_seccomp_filter_that_kills_by_default_is_not_set_off(lab) {
    lab.build("seccomp.c", &[]);
    assert_eq!(counts(&lab.record(&["./seccomp"]), [1001]), [(100, 100)]);
});

on!(ebpf, ptrace: fn the_programs_own_traps_and_signals_reach_it(lab) {
    lab.build("own_trap.c", &[]);
    assert_eq!(counts(&lab.record(&["./own_trap"]), [1001]), [(10, 10)]);
});

on!(ebpf, ptrace: fn a_killed_heapfit_leaves_the_attached_target_as_it_was(lab) {
    lab.build("churn.c", &[]);
    let mut churn = lab.start(&["./churn", "3"]);
    lab.write("app.heapfit", "older");
    for _ in 0..3 {
        let mut heapfit = lab.recorder();
        let recording = Recording::start(heapfit.args(["--budget=100%", "-p", &churn.id().to_string()]).process_group(0));
        churn.tell("a");
        killpg(nix::unistd::Pid::from_raw(recording.heapfit.id() as i32), Signal::SIGKILL).unwrap();
        eventually("the code is restored", || is_untouched(churn.id()));
    }
    churn.finish();
    assert_eq!(std::fs::read(lab.path("app.heapfit")).unwrap(), b"older");
});

on!(ebpf, preload, ptrace: fn a_killed_heapfit_leaves_the_launched_target_running(lab) {
    lab.build("puppet.c", &[]);
    let mut heapfit = Target::start(lab.recorder().arg("./puppet"));
    let puppet = child_of(heapfit.id());
    heapfit.tell("a");
    send(heapfit.id(), Signal::SIGKILL);
    heapfit.tell("mfa");
    eventually("the code is restored", || is_untouched(puppet) && is_untouched(child_of(puppet)));
});

on!(ebpf, preload, ptrace: fn a_crash_keeps_what_was_seen(lab) {
    lab.build("puppet.c", &[]);
    let mut heapfit = Target::start(lab.recorder().arg("./puppet"));
    heapfit.tell("a");
    heapfit.send(b'c');
    assert_eq!(heapfit.wait().code(), Some(128 + libc::SIGABRT));
    assert_eq!(counts(&lab.profile(), [1001]), [(100, 100)]);
});

on!(ptrace: fn job_control_works_under_the_tracer(lab) {
    lab.build("churn.c", &[]);
    let mut churn = lab.start(&["./churn", "2"]);
    let id = churn.id();
    let stopped = || status(id, "State").starts_with(['t', 'T']);
    let recording = lab.attach(id);
    send(id, Signal::SIGSTOP);
    eventually("the target has stopped", stopped);
    send(id, Signal::SIGCONT);
    churn.tell("a");
    send(id, Signal::SIGSTOP);
    eventually("the target has stopped again", stopped);
    lab.stop(recording);
    eventually("it is stopped and free", || status(id, "State").starts_with('T') && is_untouched(id));
    send(id, Signal::SIGCONT);
    churn.finish();
});

on!(ebpf, ptrace: fn two_hundred_attach_cycles_leave_a_threaded_target_correct(lab) {
    // Static, so that no cycle spends its time on libc's debug information.
    lab.build("churn.c", &["-static"]);
    let mut churn = lab.start(&["./churn", "3"]);
    let (id, mut allocations) = (churn.id().to_string(), 0);
    for cycle in 0..200 {
        let budget = if cycle % 10 == 0 { "10%" } else { "100%" };
        allocations += lab.record(&["--pid", &id, "--budget", budget, "--duration", "2ms"]).allocations;
    }
    assert!(allocations > 0 && is_untouched(churn.id()));
    churn.tell("a");
    churn.finish();
});
