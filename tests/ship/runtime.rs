//! Where `heapfit runtime` puts the library.

use heapfit::host::libraries::Library;
use heapfit_testkit::{NOBODY, Scratch, binary, finish, refuse, succeed};
use std::{
    fs,
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

/// An ordinary user whose last resort is the scratch folder.
fn runtime(scratch: &Scratch) -> Command {
    let mut command = scratch.heapfit_unprivileged();
    command.arg("runtime").env("HOME", scratch.folder()).env("TMPDIR", scratch.folder());
    command.env_remove("XDG_CACHE_HOME").env_remove("XDG_RUNTIME_DIR");
    command
}

#[track_caller]
fn unpacked(command: &mut Command) -> PathBuf {
    let path = PathBuf::from(succeed(command).trim_end());
    assert!(fs::read(&path).unwrap() == Library::Runtime.bytes());
    assert_eq!(fs::symlink_metadata(&path).unwrap().mode(), libc::S_IFREG | 0o644);
    path
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

#[test]
fn concurrent_first_runs_all_get_the_whole_library() {
    let scratch = Scratch::default();
    let children = Vec::from_iter((0..8).map(|_| runtime(&scratch).stdout(Stdio::piped()).spawn().unwrap()));
    let printed = Vec::from_iter(children.into_iter().map(|child| child.wait_with_output().unwrap().stdout));
    let path = unpacked(&mut runtime(&scratch));
    assert!(path.starts_with(scratch.path(".cache/heapfit")));
    assert!(printed.iter().all(|line| *line == format!("{}\n", path.display()).as_bytes()));
    assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
}

#[test]
fn an_altered_copy_is_replaced() {
    let scratch = Scratch::default();
    let path = unpacked(&mut runtime(&scratch));
    let bystander = scratch.write("bystander", "keep");
    let alterations: [&dyn Fn(); 4] = [
        &|| fs::write(&path, "short").unwrap(),
        &|| fs::write(&path, vec![0; Library::Runtime.bytes().len()]).unwrap(),
        &|| set_mode(&path, 0o666),
        &|| fs::remove_file(&path).and_then(|()| std::os::unix::fs::symlink(&bystander, &path)).unwrap(),
    ];
    for alter in alterations {
        alter();
        assert_eq!(unpacked(&mut runtime(&scratch)), path);
    }
    assert_eq!(fs::read(bystander).unwrap(), b"keep");
}

#[test]
fn an_unfit_home_is_passed_over() {
    let scratch = Scratch::default();
    let last_resort = unpacked(runtime(&scratch).env_remove("HOME"));
    assert!(last_resort.starts_with(scratch.folder()));
    let owner = fs::metadata(&last_resort).unwrap().uid();
    for (name, mode) in [("open", 0o777), ("group", 0o775), ("read-only", 0o555), ("a b", 0o755), ("a:b", 0o755)] {
        let home = scratch.path(name);
        fs::create_dir(&home).unwrap();
        std::os::unix::fs::chown(&home, Some(owner), None).unwrap();
        set_mode(&home, mode);
        assert_eq!(unpacked(runtime(&scratch).env("HOME", &home)), last_resort, "{name}");
        assert_eq!(fs::read_dir(home).unwrap().count(), 0, "{name}");
    }
}

#[test]
fn other_users_can_load_roots_copy_and_not_plant_one_as_root() {
    let scratch = Scratch::default();
    for (name, owner, mode) in [("theirs", NOBODY, 0o755), ("private", 0, 0o700)] {
        let cache = scratch.path(name);
        fs::create_dir(&cache).unwrap();
        std::os::unix::fs::chown(&cache, Some(owner), None).expect("this test needs root");
        set_mode(&cache, mode);
        let path = unpacked(scratch.heapfit().arg("runtime").env("XDG_CACHE_HOME", &cache));
        assert!(!path.starts_with(cache));
        let maps = succeed(Command::new("cat").arg("/proc/self/maps").env("LD_PRELOAD", path).uid(NOBODY));
        assert!(maps.contains("libheapfit.so"));
    }
}

#[test]
fn a_noexec_mount_is_passed_over_as_root() {
    let scratch = Scratch::default();
    let script =
        r#"mkdir cache && mount -t tmpfs -o noexec,mode=755 none cache && XDG_CACHE_HOME=$PWD/cache "$0" runtime"#;
    let path = unpacked(scratch.command("unshare").args(["--mount", "sh", "-c", script]).arg(binary()));
    assert!(!path.starts_with(scratch.folder()));
}

#[test]
fn install_is_for_everyone_whatever_the_umask() {
    let scratch = Scratch::default();
    let install = |umask: &str, folder: &str| {
        let mut shell = scratch.command("sh");
        shell.args(["-c", &format!(r#"umask {umask}; "$0" runtime --install '{folder}'"#)]).arg(binary());
        shell
    };
    for umask in ["077", "000"] {
        let path = unpacked(&mut install(umask, &format!("{umask}/lib")));
        assert!(
            path.is_absolute()
                && path.ancestors().skip(1).take(2).all(|up| up.metadata().unwrap().mode() & 0o777 == 0o755)
        );
        let before = path.metadata().unwrap().ino();
        assert_eq!(finish(&mut install(umask, &format!("{umask}/lib"))).stderr, "");
        assert_ne!(path.metadata().unwrap().ino(), before, "a library in use must not be overwritten in place");
    }
    set_mode(&scratch.path("077"), 0o700);
    assert!(finish(&mut install("022", "077/lib")).stderr.contains("other users cannot read"));
    assert!(finish(&mut install("022", "a b")).stderr.contains("LD_PRELOAD cannot hold"));
    scratch.write("file", "");
    assert!(refuse(&mut install("022", "file")).contains("cannot install"));
}
