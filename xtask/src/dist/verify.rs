//! Uses each way of installing as a user would, in a folder outside the checkout. Nothing is installed on the system.

use super::tree::{BINARY, LIBRARY};
use crate::project::{self, output, run};
use anyhow::{Result, ensure};
use std::{fs, path::Path, process::Command};

const SCRIPT: &str = r#"my %index; push @{$index{$_ % 40009}}, "entry $_" for 1 .. 200000; print scalar(keys %index)"#;

pub fn deb(deb: &Path) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let mut simulate = Command::new("dpkg");
    output(simulate.args(["--dry-run", "--force-not-root", "--log=/dev/null", "--install"]).arg(deb))?;
    run(Command::new("dpkg-deb").arg("--extract").arg(deb).arg(folder.path()))?;
    package("the .deb", &folder.path().join("usr"))
}

pub fn tarball(tarball: &Path) -> Result<()> {
    let folder = tempfile::tempdir()?;
    run(Command::new("tar").arg("-xzf").arg(tarball).arg("--strip-components=1").arg("-C").arg(folder.path()))?;
    run(Command::new("chmod").arg("755").arg(folder.path()))?;
    package("the tarball", folder.path())
}

/// The build shares its dependencies with the checkout's own.
pub fn cargo_install(debug: bool) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let mut cargo = project::cargo();
    cargo.args(["install", "--locked", "--git", &format!("file://{}", project::root().display()), "heapfit"]);
    cargo.arg("--root").arg(folder.path()).arg("--target-dir").arg(project::root().join("target"));
    run(cargo.args(debug.then_some("--debug")).current_dir(folder.path()))?;
    fit("cargo install", &folder.path().join(BINARY))
}

fn package(name: &str, prefix: &Path) -> Result<()> {
    let binary = prefix.join(BINARY);
    let library = output(Command::new(&binary).arg("runtime"))?;
    ensure!(Path::new(library.trim_end()) == fs::canonicalize(prefix.join(LIBRARY))?, "{name} preloads {library}");

    let examples = fs::read_dir(prefix.join("share/doc/heapfit/configs/examples"))?.flatten().map(|file| file.path());
    output(Command::new(&binary).arg("check").args(examples.filter(|file| file.extension() == Some("yaml".as_ref()))))?;
    for page in ["heapfit", "heapfit-fit", "heapfit-records-forget"] {
        let page = output(Command::new("zcat").arg(prefix.join(format!("share/man/man1/{page}.1.gz"))))?;
        ensure!(page.contains("Example"), "a man page of {name} has no example");
    }
    let complete = r#". "$0"; COMP_WORDS=(heapfit fi); COMP_CWORD=1; _heapfit heapfit fi heapfit; echo "$COMPREPLY""#;
    let script = prefix.join("share/bash-completion/completions/heapfit");
    ensure!(output(Command::new("bash").args(["-c", complete]).arg(script))? == "fit\n", "{name} does not complete");
    fit(name, &binary)
}

fn fit(name: &str, binary: &Path) -> Result<()> {
    let home = tempfile::tempdir()?;
    let heapfit = |words: &[&str]| {
        let mut command = Command::new(binary);
        command.env_clear().env("PATH", "/usr/bin:/bin").env("HOME", home.path()).env("HEAPFIT_STRICT", "1");
        output(command.current_dir(home.path()).args(words).args(["--", "perl", "-e", SCRIPT]))
    };
    heapfit(&["fit", "--trials", "2", "--runs", "3", "-o", "perl.yaml"])?;
    ensure!(heapfit(&["run", "--config", "perl.yaml"])? == "40009", "perl printed something else under {name}");
    println!("{name}: fitted perl, and ran it on the config");
    Ok(())
}
