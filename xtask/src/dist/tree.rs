//! The files of a package, under its prefix.

use crate::{
    portable::Processor,
    project::{output, root, run},
};
use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use heapfit::cli::Cli;
use std::{fs, path::Path, process::Command};

pub const BINARY: &str = "bin/heapfit";
/// The binary looks for its library here, and so unpacks nothing.
pub const LIBRARY: &str = "lib/heapfit/libheapfit.so";

/// Debian and other systems look for zsh's completions in different folders.
pub fn lay_out(binary: &Path, processor: Processor, prefix: &Path, zsh_folder: &str) -> Result<()> {
    let folder = |name: &str| fs::create_dir_all(prefix.join(name)).map(|()| prefix.join(name));
    folder("bin")?;
    run(processor.tool("strip")?.arg("-o").arg(prefix.join(BINARY)).arg(binary))?;
    output(processor.command(binary).args(["runtime", "--install"]).arg(folder("lib/heapfit")?))?;

    // The manual's links lead to `../configs`.
    let copy = |files: &[&str], to: &Path| run(Command::new("cp").arg("-R").args(files).arg(to).current_dir(root()));
    let documents = folder("share/doc/heapfit")?;
    copy(&["README.md", "docs", "LICENSE-APACHE", "LICENSE-MIT"], &documents)?;
    let configs = ["configs/default.yaml", "configs/heapfit.schema.json", "configs/examples"];
    copy(&configs, &folder("share/doc/heapfit/configs")?)?;
    let terms = "heapfit is under the MIT licence or the Apache License 2.0, at your option.\n\
        See LICENSE-MIT and LICENSE-APACHE in this folder.\n";
    fs::write(documents.join("copyright"), terms)?;

    let manual = folder("share/man/man1")?;
    clap_mangen::generate_to(Cli::command(), &manual)?;
    run(Command::new("gzip").arg("-9nr").arg(manual))?;

    for (shell, place, name) in [
        (Shell::Bash, "share/bash-completion/completions", "heapfit"),
        (Shell::Zsh, &format!("share/zsh/{zsh_folder}"), "_heapfit"),
        (Shell::Fish, "share/fish/vendor_completions.d", "heapfit.fish"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "heapfit", &mut script);
        fs::write(folder(place)?.join(name), script)?;
    }
    Ok(())
}
