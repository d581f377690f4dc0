//! What the developer commands share: paths, builds, packages and medians.

use anyhow::{Context, Result, ensure};
use std::{
    path::{Path, PathBuf},
    process::Command,
};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies in the workspace")
}

/// A folder under `target/` for one command's files.
pub fn scratch(name: &str) -> Result<PathBuf> {
    let folder = root().join("target").join(name);
    std::fs::create_dir_all(&folder)?;
    Ok(folder)
}

pub fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed: {status}");
    Ok(())
}

/// The command's standard output.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub fn cargo() -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(root());
    cargo
}

/// Builds the release binary and gives its path. `HEAPFIT_BINARY` names another build to use instead.
pub fn heapfit() -> Result<PathBuf> {
    if let Some(binary) = std::env::var_os("HEAPFIT_BINARY") {
        return Ok(std::path::absolute(binary)?);
    }
    run(cargo().args(["build", "--release", "--locked", "--target-dir", "target"]))?;
    Ok(root().join("target/release/heapfit"))
}

/// Installs those of the Debian packages that are missing.
pub fn install(packages: &[&str]) -> Result<()> {
    run(Command::new(root().join("scripts/install")).args(packages))
}

/// Compiles one C or C++ file, given from the project's root, and gives the program's path.
pub fn compile(source: &str, flags: &[&str]) -> Result<PathBuf> {
    let source = root().join(source);
    let program = scratch("programs")?.join(source.file_stem().context("a source file has a name")?);
    let compiler = if source.extension().is_some_and(|ending| ending == "c") { "cc" } else { "c++" };
    run(Command::new(compiler).args(["-O2", "-g", "-pthread", "-o"]).arg(&program).arg(&source).args(flags))?;
    Ok(program)
}

pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}
