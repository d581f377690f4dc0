//! The commands themselves: streams, signals, statuses, options and messages.

use crate::lab::*;
use heapfit::capture::Backend;
use heapfit_testkit::{Scratch, binary, finish, refuse, succeed};
use nix::sys::signal::Signal;
use std::{fs::File, io::Read};

on!(ebpf, preload, ptrace: fn the_command_keeps_its_streams_and_its_status(lab) {
    let input = File::open(lab.write("input", "in\n")).unwrap();
    let ended = finish(lab.recorder().args(["--", "sh", "-c", "cat; echo its own >&2; exit 7"]).stdin(input));
    assert_eq!((ended.status.code(), &*ended.stdout), (Some(7), "in\n"));
    assert!(ended.stderr.lines().all(|line| line == "its own" || line.starts_with("heapfit: ")), "{}", ended.stderr);
});

on!(ebpf, preload, ptrace: fn signals_are_forwarded_and_the_profile_is_saved(lab) {
    lab.build("puppet.c", &[]);
    for signal in [Signal::SIGTERM, Signal::SIGUSR1] {
        let mut heapfit = Target::start(lab.recorder().arg("./puppet"));
        let _input = { heapfit.tell("a"); heapfit.0.stdin.take() };
        send(heapfit.id(), signal);
        assert_eq!(heapfit.wait().code(), Some(128 + signal as i32));
        assert_eq!(counts(&lab.profile(), [1001]), [(100, 100)]);
        std::fs::remove_file(lab.path("app.heapfit")).unwrap();
    }
});

#[test]
fn the_command_inherits_what_it_would_have_without_heapfit_as_root() {
    let lab = Lab::new(Backend::Ebpf);
    let show = "grep -hE '^Sig(Ign|Blk)|open files' /proc/self/status /proc/self/limits";
    let under = |prefix: &str| {
        let script = format!("trap '' HUP PIPE; ulimit -Sn 500; {prefix} {show}; {prefix} ls /proc/self/fd");
        succeed(lab.command("sh").args(["-c", &script]).arg(binary()))
    };
    for backend in ["ebpf", "ptrace"] {
        assert_eq!(under(&format!("\"$0\" record --backend {backend}")), under(""), "{backend}");
    }
}

#[test]
fn another_user_can_be_named_as_root() {
    for lab in Backend::AUTO.map(Lab::as_root) {
        let output = succeed(lab.recorder().args(["--user", "nobody", "sh", "-c", "id -u; id -G; echo $USER"]));
        assert_eq!(output, "65534\n65534\nnobody\n");
        assert!(lab.profile().allocations > 0, "{}", lab.backend);
    }
}

#[test]
fn an_ordinary_user_is_told_what_ebpf_needs_and_given_preload() {
    let scratch = Scratch::default();
    let said = refuse(scratch.heapfit_unprivileged().args(["record", "--backend", "ebpf", "touch", "ran"]));
    assert!(said.contains("CAP_BPF, CAP_PERFMON") && said.contains("sudo setcap"), "{said}");
    assert!(!scratch.path("ran").exists());
    let ended = finish(scratch.heapfit_unprivileged().args(["record", "ls"]));
    assert!(ended.status.success() && ended.stderr.contains("recording with preload"), "{ended:?}");
}

#[test]
fn bad_input_is_refused_before_anything_runs() {
    let scratch = Scratch::default();
    scratch.write("plain", "");
    for (words, status, cause) in [
        ("", 2, "CMD"),
        ("no-such-program", 127, "check its name"),
        ("./plain", 126, "may be executed"),
        ("-o missing/app.heapfit touch ran", 1, "cannot write"),
        ("--budget 2 touch ran", 2, "such as 2%"),
        ("--backend preload --budget 2% touch ran", 1, "no --budget"),
        ("--user no-such-user touch ran", 1, "no user is named"),
        ("--user root touch ran", 1, "only root"),
        ("--duration 1s touch ran", 2, "--duration"),
        ("--pid 4194304", 1, "no process has the id"),
        ("--pid 4194304 --duration soon", 2, "such as 500ms"),
        ("--pid 0", 2, "--pid"),
    ] {
        let ended = finish(scratch.heapfit_unprivileged().arg("record").args(words.split_whitespace()));
        assert!(ended.status.code() == Some(status) && ended.stderr.contains(cause), "{words}: {ended:?}");
    }
    assert!(!scratch.path("ran").exists() && !scratch.path("app.heapfit").exists());
}

#[test]
fn progress_shows_on_a_terminal_only() {
    let (scratch, terminal) = (Scratch::default(), nix::pty::openpty(None, None).unwrap());
    let mut command = scratch.heapfit();
    command.args(["record", "--backend", "preload", "cat"]).env("TERM", "xterm").stderr(terminal.slave);
    let mut heapfit = command.stdin(std::process::Stdio::piped()).spawn().unwrap();
    let (mut screen, mut shown) = (File::from(terminal.master), Vec::new());
    while !String::from_utf8_lossy(&shown).contains("allocations seen in") {
        let mut byte = [0];
        screen.read_exact(&mut byte).unwrap();
        shown.extend(byte);
    }
    assert!(heapfit.wait().unwrap().success());
    assert!(
        !finish(scratch.heapfit().args(["record", "--backend", "preload", "sleep", "0.3"])).stderr.contains("seen in")
    );
}

#[test]
fn doctor_tells_an_ordinary_user_what_works_and_what_mends_the_rest() {
    let report = succeed(Scratch::default().heapfit_unprivileged().arg("doctor"));
    for part in ["ok  preload", "no  ebpf", "no  capabilities", "to mend: use sudo", "Yama", "lockdown", "huge pages"] {
        assert!(report.contains(part), "{part}: {report}");
    }
}

#[test]
fn doctor_finds_every_back_end_working_as_root() {
    let report = succeed(Lab::new(Backend::Ebpf).heapfit().arg("doctor"));
    assert!(
        ["ok  ebpf", "ok  preload", "ok  ptrace", "uprobe_multi"].iter().all(|part| report.contains(part)),
        "{report}"
    );
}
