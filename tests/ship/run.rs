//! `heapfit run`.

use heapfit_testkit::{Finished, Scratch, binary, finish, refuse, succeed};
use std::{fs, os::unix::process::ExitStatusExt};

fn shell(scratch: &Scratch, script: &str) -> Finished {
    finish(scratch.command("sh").args(["-c", script]).arg(binary()).env_remove("LD_PRELOAD"))
}

#[test]
fn the_command_takes_heapfits_place() {
    let scratch = Scratch::default();
    let ran = shell(&scratch, r#"echo in | "$0" run -- sh -c 'cat; echo err >&2; echo "$0"; exit 7' --config"#);
    assert_eq!((ran.status.code(), &*ran.stdout, &*ran.stderr), (Some(7), "in\n--config\n", "err\n"));
    assert_eq!(shell(&scratch, r#"exec "$0" run sh -c "kill -TERM $$""#).status.signal(), Some(libc::SIGTERM));
    assert!(succeed(scratch.heapfit().args(["run", "cat", "/proc/self/maps"])).contains("/libheapfit.so"));
}

#[test]
fn ignored_signals_stay_ignored_and_others_do_not() {
    let scratch = Scratch::default();
    for traps in ["", "trap '' PIPE HUP;"] {
        let ignored = |how: &str| shell(&scratch, &format!("{traps} {how} grep SigIgn /proc/self/status")).stdout;
        assert_eq!(ignored(r#""$0" run"#), ignored(""), "{traps}");
        assert_eq!(ignored(r#""$0" run --auto --learn --no-peers"#), ignored(""), "{traps}");
    }
}

#[test]
fn an_existing_preload_stays_and_the_config_is_made_absolute() {
    let scratch = Scratch::default();
    let config = fs::canonicalize(scratch.write("my app.yaml", "version: 1\n")).unwrap();
    let ran = shell(&scratch, r#"LD_PRELOAD=libm.so.6 "$0" run -c 'my app.yaml' printenv LD_PRELOAD HEAPFIT_CONFIG"#);
    assert_eq!(ran.stdout, format!("{}:libm.so.6\n{}\n", scratch.runtime().display(), config.display()));
}

#[test]
fn a_broken_config_is_reported_once_or_is_fatal() {
    let scratch = Scratch::default();
    scratch.write("bad.yaml", "version: 1\nslab: 1\n");
    for (config, cause) in
        [("bad.yaml", "bad.yaml:2: unknown key"), ("none.yaml", "cannot read"), (".", "regular file")]
    {
        let mut run = scratch.heapfit();
        let ran = finish(run.args(["run", "--config", config, "--", "sh", "-c", "env true; echo ran"]));
        assert_eq!((&*ran.stdout, ran.stderr.lines().count()), ("ran\n", 1), "{ran:?}");
        assert!(ran.stderr.contains(cause) && ran.stderr.ends_with("; running on defaults\n"), "{ran:?}");
        let strict = finish(run.env("HEAPFIT_STRICT", "1"));
        assert_eq!((strict.status.code(), &*strict.stdout), (Some(125), ""));
    }
}

#[test]
fn a_command_that_cannot_start_gets_the_shells_status() {
    let scratch = Scratch::default();
    scratch.write("data", "");
    for (program, status) in [("no-such-program", 127), ("./data", 126)] {
        let ran = finish(scratch.heapfit().args(["run", program]));
        assert!(ran.status.code() == Some(status) && ran.stderr.contains(program), "{ran:?}");
    }
    assert!(refuse(scratch.heapfit().args(["run", "--auto", "-c", "a.yaml", "true"])).contains("--learn"));
}

#[test]
fn a_preload_that_cannot_take_effect_gets_a_warning() {
    let scratch = Scratch::default();
    let expect = |program: &str, warning: &str, output: &str| {
        let ran = shell(&scratch, &format!(r#""$0" run ./{program}"#));
        assert!(ran.stderr.contains(warning) && ran.stderr.is_empty() == warning.is_empty(), "{program}: {ran:?}");
        assert_eq!(ran.stdout, output, "{program}");
    };
    std::os::unix::fs::symlink("/lib64/ld-linux-x86-64.so.2", scratch.path("ld-musl-x86_64.so.1")).unwrap();
    for (name, flag, warning, output) in [
        ("plain", "-pie", "", "preloaded"),
        ("fixed", "-no-pie", "", "preloaded"),
        ("static", "-static", "linked statically", "preloaded"),
        ("static-pie", "-static-pie", "linked statically", "preloaded"),
        ("musl", "-Wl,--dynamic-linker=./ld-musl-x86_64.so.1", "built for musl", "alone"),
        ("own", "-DOWN=malloc", "own allocator built in", "alone"),
        ("prefixed", "-DOWN=_rjem_malloc", "own allocator built in", "preloaded"),
        ("sanitised", "-fsanitize=leak", "sanitizer", "alone"),
    ] {
        scratch.compile("ship/programs/hello.c", name, &[flag]);
        expect(name, warning, output);
    }
    shell(&scratch, "echo '#! ./static -x' >script; chmod +x script; chmod u+s plain; chmod g+s fixed");
    expect("script", "linked statically", "preloaded");
    expect("plain", "set-uid", "preloaded");
    expect("fixed", "set-gid", "preloaded");
}
