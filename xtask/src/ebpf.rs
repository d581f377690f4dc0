//! `cargo xtask ebpf`.

use crate::project::{cargo, install, output, root, run, scratch};
use anyhow::Result;
use std::{env, fs, path::PathBuf, process::Command};

/// Rebuilds the checked-in eBPF object, and installs the tools for that.
#[derive(clap::Args)]
pub struct Args {}

pub fn execute(_args: Args) -> Result<()> {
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
    run(Command::new("/usr/bin/cargo")
        .current_dir(folder.join("probes"))
        .envs([("RUSTC", "/usr/bin/rustc"), ("RUSTC_BOOTSTRAP", "1"), ("RUSTFLAGS", "-Cstrip=debuginfo")])
        .env("PATH", &path)
        .args(["build", "--release", "--target=bpfel-unknown-none", "-Zbuild-std=core", "--target-dir"])
        .arg(&target))?;
    let object = fs::read(target.join("bpfel-unknown-none/release/heapfit-probe-programs"))?;
    fs::write(folder.join("probes.bpf.o"), object)?;
    let hashed = ["src/record.rs", "probes/Cargo.toml", "probes/Cargo.lock", "probes/src/main.rs", "probes.bpf.o"];
    let hashes = output(Command::new("sha256sum").current_dir(&folder).args(hashed))?;
    Ok(fs::write(folder.join("probes.sha256"), hashes)?)
}
