//! Whether a path is fit to load code from.

use anyhow::{Context, Result, ensure};
use nix::{
    sys::statvfs::{FsFlags, statvfs},
    unistd::Uid,
};
use std::{
    fs, io,
    os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Readers {
    Owner,
    Everyone,
}

/// `path` must exist and hold no symbolic link.
pub fn check(path: &Path, readers: Readers) -> Result<()> {
    ensure_nameable(path)?;
    // In a user namespace, the system's folders belong to an id that stands for the real root.
    let trusted = [0, Uid::effective().as_raw(), fs::metadata("/")?.uid()];
    for part in path.ancestors() {
        let (about, shown) = (fs::symlink_metadata(part)?, part.display());
        ensure!(trusted.contains(&about.uid()), "{shown} belongs to another user");
        // In a sticky folder, others cannot rename or remove what is ours.
        let sticky = about.is_dir() && about.mode() & libc::S_ISVTX != 0;
        ensure!(about.mode() & 0o022 == 0 || sticky, "other users can write to {shown}");
        let access = if about.is_dir() { 0o001 } else { 0o004 };
        ensure!(readers == Readers::Owner || about.mode() & access != 0, "other users cannot read {shown}");
    }
    ensure!(!statvfs(path)?.flags().contains(FsFlags::ST_NOEXEC), "{} is mounted noexec", path.display());
    Ok(())
}

fn ensure_nameable(path: &Path) -> Result<()> {
    // The loader splits at spaces and colons, and expands `$LIB` and the like.
    let plain = !path.as_os_str().as_encoded_bytes().iter().any(|byte| b" :$".contains(byte));
    ensure!(plain, "LD_PRELOAD cannot hold the space, colon or dollar sign in {}", path.display());
    Ok(())
}

/// Creates what is missing of `folder`, whatever the umask, and gives its real path. `check` must pass the folder, and
/// each one in which something is created.
pub fn create(folder: &Path, check: impl Fn(&Path) -> Result<()> + Copy) -> Result<PathBuf> {
    let folder = std::path::absolute(folder)?;
    if let (false, Some(parent), Some(name)) = (folder.exists(), folder.parent(), folder.file_name()) {
        let new = create(parent, check)?.join(name);
        // Other programs expect the user's cache to be private.
        let mode = if name == ".cache" { 0o700 } else { 0o755 };
        match fs::DirBuilder::new().mode(mode).create(&new) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            made => made.and_then(|()| fs::set_permissions(&new, fs::Permissions::from_mode(mode))),
        }
        .with_context(|| format!("cannot create {}", new.display()))?;
    }
    let real = fs::canonicalize(&folder).with_context(|| format!("cannot open {}", folder.display()))?;
    check(&real).map(|()| real)
}
