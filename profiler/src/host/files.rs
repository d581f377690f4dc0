//! Writing files so that a crash or a full disk never damages the one that was there.

use anyhow::{Context, Result};
use std::{fs, io::Write, os::unix::fs::PermissionsExt, path::Path};
use tempfile::NamedTempFile;

/// Replaces `path` in one step, keeping its permissions. A symbolic link is followed. A device or a pipe, such as
/// `/dev/stdout`, is written in place.
pub fn write_atomically(path: &Path, contents: &[u8]) -> Result<()> {
    let write = || -> std::io::Result<()> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|file| !file.is_file()) {
            return fs::write(path, contents);
        }
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let mut draft = draft_beside(&target)?;
        if let Some(file) = existing {
            draft.as_file().set_permissions(file.permissions())?;
        }
        draft.write_all(contents)?;
        draft.as_file().sync_all()?;
        draft.persist(&target).map(drop).map_err(|error| error.error)
    };
    write().with_context(|| cannot_write(path))
}

/// Fails now where `write_atomically` would fail later, so that no long run is wasted.
pub fn ensure_writable(path: &Path) -> Result<()> {
    match fs::metadata(path) {
        Ok(file) if file.is_dir() => anyhow::bail!("{} is a folder; name a file to write", path.display()),
        Ok(file) if !file.is_file() => Ok(()),
        _ => draft_beside(path).map(drop).with_context(|| cannot_write(path)),
    }
}

fn draft_beside(path: &Path) -> std::io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tempfile::Builder::new().prefix(".heapfit-").permissions(fs::Permissions::from_mode(0o666)).tempfile_in(folder)
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {} (its folder must exist, be writable and have room)", path.display())
}
