//! `heapfit check` and the shipped runtime read every file alike.

use heapfit_config::limits::MAX_FILE_BYTES;
use heapfit_testkit::{Scratch, finish, refuse, root, succeed};
use std::{fs, path::Path, process::Command};

const GOOD: &str = "version: 1\nsize_classes: [4368]\n";

/// `./usable` prints the usable size of a 4,360-byte block: 4368 under `GOOD`.
fn with_program() -> Scratch {
    let scratch = Scratch::default();
    scratch.compile("config/programs/usable.c", "usable", &[]);
    scratch
}

fn preloaded(scratch: &Scratch, program: &str, config: impl AsRef<Path>) -> Command {
    let mut command = scratch.command(program);
    command.env("LD_PRELOAD", scratch.runtime()).env("HEAPFIT_CONFIG", config.as_ref());
    command
}

#[test]
fn both_load_every_form() {
    let scratch = with_program();
    let padding = "#".repeat(MAX_FILE_BYTES - GOOD.len() - 1);
    let forms: [Vec<u8>; 7] = [
        GOOD.into(),
        format!("\u{feff}---\r\n{}...\r\n", GOOD.replace('\n', "\r\n")).into(),
        format!("\u{feff}{GOOD}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [b"# caf\xe9\n", GOOD.as_bytes()].concat(),
        r#"{"size_classes": [4368, 16], "slab_size": "64 kib", "version": 1}"#.into(),
        "size_classes:\n- &hot 4368\npools: [{size: *hot, slab_size: 64K}]\nversion: 1".into(),
        format!("{padding}\n{GOOD}").into(),
    ];
    for (index, form) in forms.iter().enumerate() {
        scratch.write("app.yaml", form);
        assert!(succeed(scratch.heapfit().args(["check", "app.yaml"])).starts_with("app.yaml: ok"), "form {index}");
        let ran = finish(&mut preloaded(&scratch, "./usable", "app.yaml"));
        assert_eq!((&*ran.stdout, &*ran.stderr), ("4368\n", ""), "form {index}");
    }
}

#[test]
fn both_refuse_every_fault_in_the_same_words() {
    let scratch = with_program();
    let on_defaults = succeed(preloaded(&scratch, "./usable", "").env_remove("HEAPFIT_CONFIG"));
    assert_ne!(on_defaults, "4368\n");
    let faults: [Vec<u8>; 10] = [
        format!("{GOOD}slabsize: 1\n").into(),
        format!("{GOOD}debug: [1]\n").into(),
        format!("{GOOD}pools: [{{size: 8").into(),
        format!("{GOOD}slab_size: 3\n").into(),
        GOOD.replace("1", "2").into(),
        Vec::new(),
        fs::read(scratch.path("usable")).unwrap(),
        "[".repeat(50_000).into(),
        format!("[{}", "a:,".repeat(31_000)).into(),
        format!("{GOOD}{}", "#".repeat(MAX_FILE_BYTES)).into(),
    ];
    for fault in faults {
        let config = scratch.write("app.yaml", fault);
        let message = refuse(scratch.heapfit().arg("check").arg(&config));
        assert!(message.starts_with(&format!("heapfit: {}:", config.display())), "{message}");
        let mut program = preloaded(&scratch, "./usable", &config);
        let ran = finish(&mut program);
        assert_eq!((ran.stdout, ran.stderr), (on_defaults.clone(), message.replace('\n', "; running on defaults\n")));
        assert!(refuse(program.env("HEAPFIT_STRICT", "1")).starts_with(message.trim_end()));
    }
}

#[test]
fn what_is_no_config_file_is_named() {
    let scratch = with_program();
    for path in ["absent.yaml", "/dev/zero", "/"] {
        assert!(refuse(scratch.heapfit().args(["check", path])).contains(path));
        let ran = finish(&mut preloaded(&scratch, "./usable", path));
        assert!(ran.status.success() && ran.stderr.contains(path) && ran.stderr.lines().count() == 1, "{ran:?}");
    }
}

#[test]
fn a_fault_is_printed_once_for_all_children() {
    let scratch = with_program();
    scratch.write("app.yaml", "version: 1\nnonsense: 1\n");
    for shell in ["sh", "bash"] {
        let ran = finish(preloaded(&scratch, shell, "app.yaml").args(["-c", "./usable; ./usable"]));
        assert_eq!((ran.stdout.lines().count(), ran.stderr.lines().count()), (2, 1), "{ran:?}");
    }
}

#[test]
fn a_relative_path_works_in_children_that_change_directory() {
    let scratch = with_program();
    scratch.write("app.yaml", GOOD);
    for shell in ["sh", "bash"] {
        let script = r#"here=$PWD; cd /; "$here/usable"; env -C /usr "$here/usable""#;
        let ran = finish(preloaded(&scratch, shell, "app.yaml").args(["-c", script]));
        assert_eq!((&*ran.stdout, &*ran.stderr), ("4368\n4368\n", ""), "{shell}");
    }
}

#[test]
fn the_shipped_configs_load() {
    let scratch = with_program();
    let files =
        ["configs", "configs/examples"].into_iter().flat_map(|folder| fs::read_dir(root().join(folder)).unwrap());
    let configs =
        Vec::from_iter(files.map(|file| file.unwrap().path()).filter(|file| file.extension() == Some("yaml".as_ref())));
    assert!(configs.len() > 1);
    succeed(scratch.heapfit().arg("check").args(&configs));
    for config in configs {
        succeed(preloaded(&scratch, "./usable", config).env("HEAPFIT_STRICT", "1"));
    }
}

#[test]
fn check_reports_on_every_file_and_prints_what_it_understood() {
    let scratch = Scratch::default();
    scratch.write("good.yaml", "{version: 1, alignment: 8, size_classes: [72, 24], debug: no}");
    scratch.write("bad.yaml", "version: 1\n\nlayout: heap\n");
    let both = finish(scratch.heapfit().args(["check", "bad.yaml", "good.yaml"]));
    assert_eq!((both.status.code(), &*both.stdout), (Some(1), "good.yaml: ok (2 size classes, 0 pools, 0 sites)\n"));
    assert!(both.stderr.starts_with("heapfit: bad.yaml:3: `layout` cannot be `heap`; write bitmap or list\n"));
    assert!(both.stderr.contains("good.yaml: note: `alignment: 8`"));
    let printed = succeed(scratch.heapfit().args(["check", "--print", "good.yaml"]));
    assert_eq!(printed, "alignment: 8\nsize_classes: [24, 72]\nversion: 1\n");
}
