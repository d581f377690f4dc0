//! The systems, built from Debian's packages, and how each is booted or entered.

use crate::{
    debian::Archive,
    portable::Processor::{self, Aarch64, X86_64},
    project::{output, run, scratch},
};
use anyhow::{Context, Result};
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

pub struct System {
    pub name: &'static str,
    pub processor: Processor,
    userland: &'static str,
    /// A release and its package. Without one the system is entered on this machine's kernel.
    kernel: Option<(&'static str, &'static str)>,
    /// What tests/matrix/check may expect of eBPF.
    ebpf: &'static str,
}

const CLOUD: &str = "linux-image-cloud-amd64";
pub const SYSTEMS: [System; 8] = [
    System::entered("bullseye"),
    System::entered("trixie"),
    System::entered("sid"),
    System::booted("linux-5.10", X86_64, "bullseye", ("bullseye", CLOUD), "none"),
    System::booted("linux-6.1", X86_64, "bookworm", ("bookworm", CLOUD), "events"),
    System::booted("linux-newest", X86_64, "sid", ("sid", CLOUD), "multi"),
    System::booted("arm64", Aarch64, "trixie", ("trixie", "linux-image-cloud-arm64"), "multi"),
    System::booted("arm64-16k", Aarch64, "bullseye", ("trixie", "linux-image-arm64-16k"), "multi"),
];
const MOUNTS: &str = "mount -t proc proc proc; mount -t sysfs sysfs sys; mount -t tmpfs tmpfs tmp";
const LONGEST: &str = "30m";

impl System {
    const fn entered(release: &'static str) -> Self {
        Self { name: release, processor: Processor::HOST, userland: release, kernel: None, ebpf: "multi" }
    }

    const fn booted(
        name: &'static str,
        processor: Processor,
        userland: &'static str,
        kernel: (&'static str, &'static str),
        ebpf: &'static str,
    ) -> Self {
        Self { name, processor, userland, kernel: Some(kernel), ebpf }
    }

    pub fn userland(&self) -> Result<PathBuf> {
        userland(self.userland, self.processor)
    }

    pub fn command(&self, root: &Path) -> Result<Command> {
        let mut command = Command::new("timeout");
        command.args(["--foreground", LONGEST]).current_dir(root).env_clear().env("PATH", "/usr/bin:/usr/sbin");
        let Some((release, package)) = self.kernel else {
            let script = format!("{MOUNTS}; mount --rbind /dev dev; exec chroot . /check/check {}", self.ebpf);
            command.args(["unshare", "--mount", "sh", "-ec", &script]);
            return Ok(command);
        };
        let (check, folder) = (format!("/check/check {}", self.ebpf), scratch(&format!("matrix/{}", self.name))?);
        let init = format!("#!/bin/sh\nPATH=/busybox\n{MOUNTS}; mount -t devtmpfs dev dev\n{check}\nreboot -f\n");
        fs::write(root.join("init"), init)?;
        let pack = r#"chmod +x init; find . | cpio --quiet -o -H newc -R 0:0 >"$0""#;
        run(Command::new("sh").args(["-ec", pack]).arg(folder.join("initrd")).current_dir(root))?;
        let (machine, console) = match self.processor {
            X86_64 => (["-machine", "pc", "-cpu", "Nehalem"], "ttyS0"),
            Aarch64 => (["-machine", "virt", "-cpu", "max,pauth-impdef=on,sve=off"], "ttyAMA0"),
        };
        command.arg(format!("qemu-system-{}", self.processor.name())).args(machine);
        command.args("-smp 2 -m 3G -nic none -display none -serial stdio -no-reboot -append".split(' '));
        command.arg(format!("console={console} loglevel=1 panic=-1")).arg("-initrd").arg(folder.join("initrd"));
        command.arg("-kernel").arg(self.kernel(release, package, &folder)?);
        Ok(command)
    }

    fn kernel(&self, release: &str, package: &str, folder: &Path) -> Result<PathBuf> {
        let find = || output(Command::new("find").arg(folder).args(["-type", "f", "-name", "vmlinuz*"]));
        if find()?.is_empty() {
            let archive = Archive::open(release, self.processor.in_debian())?;
            // The newest kernels have their image one package further down.
            let mut packages = archive.dependencies(package)?;
            for first in packages.clone() {
                packages.extend(archive.dependencies(&first)?);
            }
            packages.retain(|name| name.starts_with("linux-image") || name.starts_with("linux-binary"));
            archive.unpack_only(&Vec::from_iter(packages.iter().map(String::as_str)), folder)?;
        }
        Ok(find()?.lines().next().with_context(|| format!("{package} has no kernel"))?.into())
    }
}

pub fn userland(release: &str, processor: Processor) -> Result<PathBuf> {
    let root = scratch(&format!("matrix/{release}-{}-root", processor.name()))?;
    if !root.join("busybox").exists() {
        let packages = ["libc-bin", "libstdc++6", "dash", "util-linux", "busybox-static"];
        Archive::open(release, processor.in_debian())?.unpack(&packages, &root)?;
        for folder in ["proc", "sys", "dev", "tmp", "busybox"] {
            fs::create_dir_all(root.join(folder))?;
        }
        let tools = "chmod cut date env grep head mount reboot sleep tail uname yes";
        for tool in tools.split(' ') {
            std::os::unix::fs::symlink("/bin/busybox", root.join("busybox").join(tool))?;
        }
    }
    Ok(root)
}
