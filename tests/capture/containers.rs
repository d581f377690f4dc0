//! Other namespaces, and files that are no longer where they were.

use crate::lab::*;
use heapfit::capture::Backend;
use heapfit_testkit::{binary, refuse, succeed};
use std::fs;

const LIBC: &str = "/lib/x86_64-linux-gnu/libc.so.6";
const UNSHARE: [&str; 5] = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"];

on!(ebpf, ptrace_as_root: fn a_target_in_other_namespaces_is_probed_and_symbolised(lab) {
    lab.build("puppet.c", &[]);
    let script = format!("mkdir inside && mount -t tmpfs none inside && cp puppet {LIBC} inside && \
                          LD_LIBRARY_PATH=inside exec inside/puppet");
    let mut container = lab.start(&[&UNSHARE[..], &["sh", "-c", &script]].concat());
    let recording = lab.attach(child_of(container.id()));
    container.tell("a");
    let profile = lab.stop(recording);
    assert_eq!((counts(&profile, [1001]), &*stack(&profile, 1001)[0]), ([(100, 100)], "allocate"));
    container.finish();
});

on!(ebpf, ptrace_as_root: fn replaced_and_deleted_files_are_probed_and_symbolised(lab) {
    lab.build("puppet.c", &[]);
    fs::copy(LIBC, lab.path("libc.so.6")).unwrap();
    let mut puppet = lab.start(&["env", "LD_LIBRARY_PATH=.", "./puppet"]);
    fs::rename(lab.write("upgrade", "another library"), lab.path("libc.so.6")).unwrap();
    fs::remove_file(lab.path("puppet")).unwrap();
    let recording = lab.attach(puppet.id());
    puppet.tell("a");
    let profile = lab.stop(recording);
    assert_eq!((counts(&profile, [1001]), &*stack(&profile, 1001)[0]), ([(100, 100)], "allocate"));
    puppet.finish();
});

#[test]
fn heapfit_works_inside_other_namespaces_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    lab.build("family.c", &[]);
    for backend in ["ebpf", "preload", "ptrace"] {
        succeed(lab.command("env").args(UNSHARE).arg(binary()).args(["record", "--backend", backend, "./family"]));
        assert_eq!(counts(&lab.profile(), [1001, 1009]), [(30, 30), (10, 10)], "{backend}");
    }
    let foreign_proc = refuse(lab.command("env").args(&UNSHARE[..3]).arg(binary()).args(["record", "./family"]));
    assert!(foreign_proc.contains("mount -t proc"), "{foreign_proc}");
}

#[test]
fn a_full_disk_damages_no_older_profile_and_loses_no_recording_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    let script = "mkdir disk && mount -t tmpfs -o size=8k none disk && echo older >disk/app.heapfit && \
                  ! \"$0\" record -o disk/app.heapfit sh -c 'cat /dev/zero >disk/filler' 2>said && \
                  cat disk/app.heapfit && ls -A disk && mv rescued-*.heapfit app.heapfit";
    let mut unshare = lab.command("unshare");
    let listing = succeed(unshare.args(["--mount", "sh", "-c", script]).arg(binary()).env("TMPDIR", lab.folder()));
    assert_eq!(listing, "older\napp.heapfit\nfiller\n");
    assert!(fs::read_to_string(lab.path("said")).unwrap().contains("instead: cannot write"));
    assert!(lab.profile().allocations > 0);
}
