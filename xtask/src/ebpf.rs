//! `cargo xtask ebpf`.

use crate::project::{cargo, install, output, root, run, scratch};
use anyhow::{Result, ensure};
use heapfit::host::files::write_atomically;
use std::{env, fs, path::PathBuf, process::Command};

/// Each with the features that it is built with.
const OBJECTS: [(&str, &str); 2] = [("probes.bpf.o", ""), ("probes-aarch64.bpf.o", "aarch64")];

/// Rebuilds the checked-in eBPF objects, and installs the tools for that.
#[derive(clap::Args)]
pub struct Args {
    /// Fail unless the objects come out as they are checked in
    #[arg(long)]
    check: bool,
}

pub fn execute(args: Args) -> Result<()> {
    // The BPF target has no prebuilt `core`. Debian's own Rust comes with the source to build one.
    install(&["rustc-web", "cargo-web", "rust-web-src", "llvm-22-dev", "libpolly-22-dev"])?;
    let tools = scratch("bpf-tools")?;
    let inherited = env::var_os("PATH").unwrap_or_default();
    let first = [PathBuf::from("/usr/lib/llvm-22/bin"), tools.join("bin")];
    let path = env::join_paths(first.into_iter().chain(env::split_paths(&inherited)))?;
    if output(Command::new("bpf-linker").env("PATH", &path).arg("--version")).is_err() {
        let arguments = ["install", "bpf-linker@0.13.0", "--locked", "--no-default-features", "--features=llvm-22"];
        run(cargo().env("PATH", &path).args(arguments).arg("--root").arg(&tools))?;
    }

    let (folder, target) = (root().join("profiler-ebpf"), scratch("bpf")?);
    for (name, features) in OBJECTS {
        run(Command::new("/usr/bin/cargo")
            .current_dir(folder.join("probes"))
            .envs([("RUSTC", "/usr/bin/rustc"), ("RUSTC_BOOTSTRAP", "1"), ("RUSTFLAGS", "-Cstrip=debuginfo")])
            .env("PATH", &path)
            .args(["build", "--release", "--locked", "--target=bpfel-unknown-none", "-Zbuild-std=core"])
            .args(["--features", features, "--target-dir"])
            .arg(&target))?;
        let object = fs::read(target.join("bpfel-unknown-none/release/heapfit-probe-programs"))?;
        let is_same = fs::read(folder.join(name)).is_ok_and(|before| before == object);
        println!("{name}: {}", if is_same { "reproduced" } else { "differs from the checked-in one" });
        ensure!(is_same || !args.check, "run `cargo xtask ebpf` to replace it");
        write_atomically(&folder.join(name), &object)?;
    }
    let sources = ["src/record.rs", "probes/Cargo.toml", "probes/Cargo.lock", "probes/src/main.rs"];
    let hashes = output(Command::new("sha256sum").current_dir(&folder).args(sources).args(OBJECTS.map(|it| it.0)))?;
    write_atomically(&folder.join("probes.sha256"), hashes.as_bytes())
}
