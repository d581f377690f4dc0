//! Children, programs, threads and libraries are followed.

use crate::lab::*;
use heapfit::capture::Backend;
use heapfit_testkit::refuse;
use nix::sys::signal::Signal;

on!(ebpf, preload, ptrace: fn wrappers_forks_and_execs_are_followed(lab) {
    lab.build("family.c", &[]);
    let profile = lab.record(&["sh", "-c", "./family && exec env ./family 1011"]);
    assert_eq!(counts(&profile, [1001]), [(30, 30)]);
    assert_eq!(counts(&profile, [1003, 1005, 1007, 1009, 1011]), [(10, 10); 5]);
    assert_eq!(stack(&profile, 1009)[0], "allocate");
});

on!(ebpf, preload, ptrace: fn a_launched_program_is_recorded_after_dlopen_and_after_its_main_thread(lab) {
    lab.build("puppet.c", &[]);
    lab.compile("capture/programs/plugin.c", "plugin.so", &["-shared", "-fPIC"]);
    let mut heapfit = Target::start(lab.recorder().arg("./puppet"));
    heapfit.tell("ltab");
    heapfit.finish();
    let profile = lab.profile();
    assert_eq!(counts(&profile, [1009, 1001, 1003]), [(10, 10), (100, 100), (100, 100)]);
    assert_eq!(stack(&profile, 1009)[0], "plugin_work");
});

on!(ebpf, ptrace: fn an_attached_process_is_followed_through_dlopen_and_exec(lab) {
    lab.compile("capture/programs/plugin.c", "plugin.so", &["-shared", "-fPIC"]);
    let mut puppet = lab.puppet();
    let recording = lab.attach(puppet.id());
    puppet.tell("l");
    // Attached probes learn of new code from outside, so it has to stay for a moment.
    puppet.tell("ssxb");
    let profile = lab.stop(recording);
    puppet.finish();
    assert_eq!(counts(&profile, [1009, 1003]), [(10, 10), (100, 100)]);
    assert_eq!([&stack(&profile, 1009)[0], &stack(&profile, 1003)[0]], ["plugin_work", "allocate"]);
});

on!(ebpf, ptrace: fn old_and_new_workers_of_an_attached_server_are_recorded(lab) {
    let mut puppet = lab.puppet();
    puppet.tell("f");
    let recording = lab.attach(puppet.id());
    puppet.tell("afsss");
    puppet.tell("b");
    let profile = lab.stop(recording);
    assert_eq!(counts(&profile, [1001, 1003]), [(100, 100); 2]);
    assert!(is_untouched(child_of(child_of(puppet.id()))));
    puppet.tell("a");
    puppet.finish();
});

on!(ebpf, ptrace: fn a_child_that_outlives_the_command_is_left_unharmed(lab) {
    lab.build("puppet.c", &[]);
    let script = "exec 3<&0; ./puppet <&3 & echo $! >id; until [ -e go ]; do sleep 0.05; done";
    let mut heapfit = Target::start(lab.recorder().args(["sh", "-c", script]));
    heapfit.tell("a");
    lab.write("go", "");
    eventually("heapfit ends", || heapfit.0.try_wait().unwrap().is_some());
    assert!(warnings(&lab.profile()).contains("outlived"));
    assert!(is_untouched(std::fs::read_to_string(lab.path("id")).unwrap().trim().parse().unwrap()));
    heapfit.tell("a");
});

#[test]
fn a_process_without_its_main_thread_is_left_to_ptrace_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    let mut puppet = lab.puppet();
    let id = puppet.id().to_string();
    puppet.tell("t");
    eventually("the main thread has exited", || status(puppet.id(), "State").starts_with('Z'));
    assert!(refuse(lab.recorder().args(["--pid", &id])).contains("main thread has exited"));

    let recording = Recording::start(lab.heapfit().args(["record", "--budget", "100%", "--pid", &id]));
    puppet.tell("a");
    let profile = lab.stop(recording);
    assert_eq!((counts(&profile, [1001]), &*profile.runs[0].backend), ([(100, 100)], "ptrace"));
    puppet.finish();
}

on!(ebpf, ptrace: fn two_recordings_do_not_cross(lab) {
    let other_lab = Lab::new(lab.backend);
    let (mut one, mut other) = (lab.puppet(), other_lab.puppet());
    let (recording, other_recording) = (lab.attach(one.id()), other_lab.attach(other.id()));
    one.tell("a");
    other.tell("b");
    let first = lab.stop(recording);
    other.tell("b");
    one.tell("a");
    other_recording.end_with(Signal::SIGTERM);
    assert_eq!((first.allocations, counts(&first, [1001])), (100, [(100, 100)]));
    assert_eq!((other_lab.profile().allocations, counts(&other_lab.profile(), [1003])), (200, [(200, 200)]));
});
