//! Packages of any Debian release and architecture, unpacked under `target/`. The system's own packages are left alone.

use crate::project::{output, run, scratch};
use anyhow::{Context, Result};
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

pub struct Archive {
    folder: PathBuf,
    architecture: &'static str,
}

impl Archive {
    /// Uses the mirror that this machine's apt does.
    pub fn open(release: &str, architecture: &'static str) -> Result<Self> {
        let mirror = sources("Debian")?.into_iter().next().context("this needs Debian, after an `apt-get update`")?.0;
        Self::with(&[(mirror, release.into())], architecture)
    }

    /// The versions that this machine would install.
    pub fn of_this_system(architecture: &'static str) -> Result<Self> {
        Self::with(&[sources("Debian")?, sources("Debian-Security")?].concat(), architecture)
    }

    fn with(sources: &[(String, String)], architecture: &'static str) -> Result<Self> {
        let (_, release) = sources.last().context("this needs Debian, after an `apt-get update`")?;
        let archive = Self { folder: scratch(&format!("debian/{release}-{architecture}"))?, architecture };
        for name in ["lists/partial", "archives/partial"] {
            fs::create_dir_all(archive.folder.join(name))?;
        }
        fs::write(archive.folder.join("status"), "")?;
        let key = "/usr/share/keyrings/debian-archive-keyring.gpg";
        let lines = sources.iter().map(|(mirror, release)| format!("deb [signed-by={key}] {mirror} {release} main\n"));
        fs::write(archive.folder.join("sources.list"), String::from_iter(lines))?;
        output(archive.apt().args(["update", "--error-on=any"]))?;
        Ok(archive)
    }

    /// The packages with all that they depend on. None of their scripts is run.
    pub fn unpack(&self, packages: &[&str], root: &Path) -> Result<()> {
        output(self.apt().arg("clean"))?;
        output(self.apt().args(["install", "--yes", "--download-only", "--no-install-recommends"]).args(packages))?;
        self.extract(root)
    }

    /// The packages alone.
    pub fn unpack_only(&self, packages: &[&str], root: &Path) -> Result<()> {
        output(self.apt().arg("clean"))?;
        output(self.apt().arg("download").args(packages).current_dir(self.folder.join("archives")))?;
        self.extract(root)
    }

    /// The packages that one names as its dependencies.
    pub fn dependencies(&self, package: &str) -> Result<Vec<String>> {
        let listing = output(Command::new("apt-cache").args(self.apt().get_args()).args(["depends", package]))?;
        Ok(listing.lines().filter_map(|line| Some(line.trim().strip_prefix("Depends: ")?.to_owned())).collect())
    }

    fn extract(&self, root: &Path) -> Result<()> {
        // Old packages have files in these folders, and new ones expect them to be links.
        for name in ["bin", "sbin", "lib", "lib64"].into_iter().filter(|name| !root.join(name).exists()) {
            fs::create_dir_all(root.join("usr").join(name))?;
            std::os::unix::fs::symlink(format!("usr/{name}"), root.join(name))?;
        }
        let files = fs::read_dir(self.folder.join("archives"))?.flatten().map(|entry| entry.path());
        for file in files.filter(|file| file.extension() == Some("deb".as_ref())) {
            let script =
                r#"dpkg-deb --fsys-tarfile "$0" | tar -x --keep-directory-symlink --exclude=./usr/share -C "$1""#;
            run(Command::new("sh").args(["-c", script]).arg(file).arg(root))?;
        }
        Ok(())
    }

    fn apt(&self) -> Command {
        let (mut apt, folder, architecture) = (Command::new("apt-get"), self.folder.display(), self.architecture);
        for option in [
            format!("Dir::State={folder}"),
            format!("Dir::State::status={folder}/status"),
            format!("Dir::Cache={folder}"),
            format!("Dir::Etc::SourceList={folder}/sources.list"),
            "Dir::Etc::SourceParts=/dev/null".into(),
            format!("APT::Architecture={architecture}"),
            format!("APT::Architectures={architecture}"),
            "Debug::NoLocking=true".into(),
        ] {
            apt.arg("-o").arg(option);
        }
        apt
    }
}

/// The mirrors and releases with that label among this machine's sources.
fn sources(label: &str) -> Result<Vec<(String, String)>> {
    let mut apt = Command::new("apt-get");
    let listing =
        output(apt.args(["indextargets", "--format", "$(REPO_URI) $(RELEASE)"]).arg(format!("Label: {label}")))?;
    Ok(listing
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(mirror, release)| (mirror.into(), release.into()))
        .collect())
}
