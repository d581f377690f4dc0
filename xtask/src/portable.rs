//! Release builds that run on glibc 2.28 and later, for either processor. Zig links them, since it can take the symbol
//! versions of any glibc.

use crate::{
    debian::Archive,
    project::{cargo, install, output, root, run, scratch},
};
use anyhow::Result;
use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
};

const ZIG: &str = "ziglang==0.14.1";
const GLIBC: &str = "2.28";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Processor {
    #[value(name = "x86_64")]
    X86_64,
    Aarch64,
}

impl Processor {
    pub const HOST: Self = if cfg!(target_arch = "aarch64") { Self::Aarch64 } else { Self::X86_64 };

    pub fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::Aarch64 => "aarch64",
        }
    }

    pub fn in_debian(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
            Self::Aarch64 => "arm64",
        }
    }

    /// One of the GNU tools for this processor, such as `gcc`.
    pub fn tool(self, name: &str) -> Result<Command> {
        if self != Self::HOST {
            install(&[&format!("g++-{}-linux-gnu", self.name().replace('_', "-")), "qemu-user"])?;
        }
        Ok(Command::new(format!("{}-linux-gnu-{name}", self.name())))
    }

    /// Runs a program for this processor, under emulation if need be.
    pub fn command(self, program: &Path) -> Command {
        if self == Self::HOST {
            return Command::new(program);
        }
        let mut qemu = Command::new(format!("qemu-{}", self.name()));
        qemu.args(["-L", &format!("/usr/{}-linux-gnu", self.name())]).arg(program);
        qemu
    }

    /// A C or C++ compiler for the oldest glibc: `cc` or `c++`.
    pub fn compiler(self, language: &str) -> Result<PathBuf> {
        let folder = scratch("zig")?;
        let zig = folder.join("ziglang/zig");
        if !zig.exists() {
            install(&["python3-pip"])?;
            run(Command::new("python3").args(["-m", "pip", "install", "--quiet", ZIG, "--target"]).arg(&folder))?;
        }
        let script = format!(
            "#!/bin/sh\nfor word; do\n  shift\n  case $word in --target=*) ;; *) set -- \"$@\" \"$word\" ;; esac\ndone\n\
             exec \"$(dirname \"$0\")/ziglang/zig\" {language} -target {}-linux-gnu.{GLIBC} \"$@\"\n",
            self.name()
        );
        Self::script(&folder.join(format!("{}-{language}", self.name())), &script)
    }

    fn script(path: &Path, text: &str) -> Result<PathBuf> {
        if fs::read_to_string(path).ok().as_deref() != Some(text) {
            fs::write(path, text)?;
            fs::set_permissions(path, fs::Permissions::from_mode(0o755))?;
        }
        Ok(path.into())
    }

    pub fn build(self) -> Result<PathBuf> {
        let (triple, compiler) = (format!("{}-unknown-linux-gnu", self.name()), self.compiler("cc")?);
        let (mut cargo, key) = (cargo(), triple.replace('-', "_"));
        let libraries = output(Command::new("rustc").args(["--print", "target-libdir", "--target", &triple]))?;
        if !Path::new(libraries.trim()).exists() {
            cargo.env("RUSTC", self.debians_rustc(&triple)?);
        }
        // The preloadable libraries name their symbols' versions themselves, and are linked as in any other build.
        cargo.env("HEAPFIT_LIBRARY_LINKER", self.tool("gcc")?.get_program());
        cargo.env(format!("CARGO_TARGET_{}_LINKER", key.to_uppercase()), &compiler).env(format!("CC_{key}"), &compiler);
        let folder = format!("target/portable-{}", self.name());
        run(cargo.args(["build", "--release", "--locked", "--target", &triple, "--target-dir", &folder]))?;
        Ok(self.binary())
    }

    pub fn binary(self) -> PathBuf {
        root().join(format!("target/portable-{0}/{0}-unknown-linux-gnu/release/heapfit", self.name()))
    }

    /// For a toolchain that lacks the target: Debian's compiler, with the standard library of its other architecture.
    fn debians_rustc(self, triple: &str) -> Result<PathBuf> {
        install(&["rustc-web"])?;
        let folder = scratch(&format!("rust-{}", self.name()))?;
        let libraries = folder.join("usr/lib/rustlib");
        if !libraries.join(triple).exists() {
            Archive::of_this_system(self.in_debian())?.unpack_only(&["libstd-rust-web-dev"], &folder)?;
        }
        let text = format!(
            "#!/bin/sh\ncase \" $* \" in *\" {triple} \"*) set -- --sysroot \"$(dirname \"$0\")/usr\" \"$@\" ;; esac\n\
             exec /usr/bin/rustc \"$@\"\n"
        );
        Self::script(&folder.join("rustc"), &text)
    }
}
