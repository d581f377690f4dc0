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
        let folder = scratch(&format!("debian/{release}-{architecture}"))?;
        let archive = Self { folder, architecture };
        let sources = output(Command::new("apt-get").args(["indextargets", "--format", "$(REPO_URI) $(LABEL)"]))?;
        let mirror = sources.lines().find_map(|line| line.strip_suffix(" Debian"));
        let mirror = mirror.context("this needs a Debian machine; run `apt-get update` on one first")?;
        for name in ["lists/partial", "archives/partial"] {
            fs::create_dir_all(archive.folder.join(name))?;
        }
        fs::write(archive.folder.join("status"), "")?;
        let key = "/usr/share/keyrings/debian-archive-keyring.gpg";
        fs::write(archive.folder.join("sources.list"), format!("deb [signed-by={key}] {mirror} {release} main\n"))?;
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
