//! `cargo xtask dist`.

mod tree;
mod verify;

use crate::{
    portable::Processor,
    project::{self, output, run},
};
use anyhow::{Context, Result};
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Build .debs and tarballs in target/dist; HEAPFIT_BINARY names a build for this machine to pack instead
#[derive(clap::Args)]
pub struct Args {
    /// The processors to build for
    #[arg(long, value_enum, value_delimiter = ',', default_values_t = [Processor::X86_64, Processor::Aarch64])]
    arch: Vec<Processor>,
    /// Then run `heapfit fit` outside the checkout from each package, and from `cargo install --git` of the last commit
    #[arg(long)]
    verify: bool,
    /// Have `cargo install` make a debug build, which is quicker
    #[arg(long, requires = "verify")]
    debug: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let out = project::scratch("dist")?;
    let is_given = std::env::var_os("HEAPFIT_BINARY").is_some();
    for processor in if is_given { vec![Processor::HOST] } else { args.arch } {
        let binary = if is_given { project::heapfit()? } else { processor.build()? };
        let (deb, tarball) = (deb(&binary, processor, &out)?, tarball(&binary, processor, &out)?);
        println!("{}\n{}", deb.display(), tarball.display());
        if args.verify && processor == Processor::HOST {
            verify::deb(&deb)?;
            verify::tarball(&tarball)?;
            verify::cargo_install(args.debug)?;
        }
    }
    Ok(())
}

/// Unpacks over a prefix such as `/usr/local`, and also works from wherever it lies.
fn tarball(binary: &Path, processor: Processor, out: &Path) -> Result<PathBuf> {
    let name = format!("heapfit-{VERSION}-{}-linux", processor.name());
    let (stage, tarball) = (tempfile::tempdir()?, out.join(format!("{name}.tar.gz")));
    tree::lay_out(binary, processor, &stage.path().join(&name), "site-functions")?;
    let mut tar = Command::new("tar");
    tar.args(["--sort=name", "--owner=0", "--group=0", "--numeric-owner", "--mode=u=rwX,go=rX", "-czf"]).arg(&tarball);
    run(tar.arg("-C").arg(stage.path()).arg(name))?;
    Ok(tarball)
}

fn deb(binary: &Path, processor: Processor, out: &Path) -> Result<PathBuf> {
    let architecture = processor.in_debian();
    let (stage, deb) = (tempfile::tempdir()?, out.join(format!("heapfit_{VERSION}_{architecture}.deb")));
    let prefix = stage.path().join("usr");
    tree::lay_out(binary, processor, &prefix, "vendor-completions")?;
    let size = output(Command::new("du").arg("-sk").arg(&prefix))?;
    let size = size.split_whitespace().next().context("du prints a size")?;
    let glibc = oldest_glibc(&prefix)?;
    let control = format!(
        "Package: heapfit
Version: {VERSION}
Architecture: {architecture}
Maintainer: The heapfit project
Installed-Size: {size}
Depends: libc6 (>= 2.{glibc}), libgcc-s1
Suggests: libjemalloc2, libmimalloc2.0, libtcmalloc-minimal4
Section: devel
Priority: optional
Description: memory allocator that is fitted to one program
 heapfit profiles the allocations of an unmodified program, writes an allocator
 config for it, runs it on a preloaded allocator that loads the config, and
 measures whether that helped.
"
    );
    fs::create_dir(stage.path().join("DEBIAN"))?;
    fs::write(stage.path().join("DEBIAN/control"), control)?;
    run(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(stage.path()))?;
    output(Command::new("dpkg-deb").args(["--root-owner-group", "-Zgzip", "--build"]).arg(stage.path()).arg(&deb))?;
    Ok(deb)
}

/// The minor version of the newest glibc symbols that the binary and the library need.
fn oldest_glibc(prefix: &Path) -> Result<u32> {
    let needs = output(Command::new("readelf").arg("-V").args([tree::BINARY, tree::LIBRARY]).current_dir(prefix))?;
    let minor = |word: &str| word.strip_prefix("GLIBC_2.")?.split('.').next()?.parse().ok();
    needs.split_whitespace().filter_map(minor).max().context("the binary names no version of glibc")
}
