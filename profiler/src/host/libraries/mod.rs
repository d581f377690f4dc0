//! The libraries that the binary carries, and where they are unpacked.

mod place;

use anyhow::{Context, Result, bail};
use nix::unistd::Uid;
use place::Readers;
use std::{
    env, fs,
    io::Write,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Library {
    Runtime,
    Recorder,
}

impl Library {
    pub fn file_name(self) -> &'static str {
        match self {
            Self::Runtime => "libheapfit.so",
            Self::Recorder => "libheapfit-recorder.so",
        }
    }

    pub fn bytes(self) -> &'static [u8] {
        match self {
            Self::Runtime => include_bytes!(concat!(env!("OUT_DIR"), "/libheapfit.so")),
            Self::Recorder => include_bytes!(concat!(env!("OUT_DIR"), "/libheapfit-recorder.so")),
        }
    }

    /// The absolute path of a true copy that `LD_PRELOAD` can name and no other user can replace: the package's own, or
    /// one unpacked into a cache.
    pub fn unpack(self) -> Result<PathBuf> {
        // Root's commands may change user, and must still find the library then.
        let readers: &[Readers] =
            if Uid::effective().is_root() { &[Readers::Everyone, Readers::Owner] } else { &[Readers::Owner] };
        if let Some(packaged) = self.packaged(readers[0]) {
            return Ok(packaged);
        }
        let build = format!("{}-{:08x}", env!("CARGO_PKG_VERSION"), crc32fast::hash(self.bytes()));
        let mut faults = Vec::new();
        for &readers in readers {
            faults.clear();
            for cache in caches() {
                match self.unpack_in(&cache.join(&build), readers) {
                    Ok(path) => return Ok(path),
                    Err(fault) => faults.push(format!("{fault:#}")),
                }
            }
        }
        bail!(
            "found no safe place for {} ({}); set XDG_CACHE_HOME to a folder that only you can write",
            self.file_name(),
            faults.join("; ")
        )
    }

    /// Copies the library into `folder`, for everyone to read. Gives its path, and what makes the place unfit for a
    /// service, if anything.
    pub(crate) fn install(self, folder: &Path) -> Result<(PathBuf, Option<anyhow::Error>)> {
        let install = || {
            place::create(folder, |_| Ok(()))?;
            let path = fs::canonicalize(folder)?.join(self.file_name());
            self.write(&path).map(|()| path)
        };
        let path = install().with_context(|| {
            format!("cannot install {} in {} (name a folder that you may write)", self.file_name(), folder.display())
        })?;
        let fault = place::check(&path, Readers::Everyone).err();
        Ok((path, fault))
    }

    /// `PREFIX/lib/heapfit/` beside `PREFIX/bin/heapfit`.
    fn packaged(self, readers: Readers) -> Option<PathBuf> {
        let prefix = env::current_exe().ok()?.parent()?.parent()?.to_owned();
        let path = fs::canonicalize(prefix.join("lib/heapfit").join(self.file_name())).ok()?;
        (place::check(&path, readers).is_ok() && self.is_at(&path)).then_some(path)
    }

    fn unpack_in(self, folder: &Path, readers: Readers) -> Result<PathBuf> {
        let path = place::create(folder, |folder| place::check(folder, readers))?.join(self.file_name());
        if !self.is_at(&path) || place::check(&path, readers).is_err() {
            self.write(&path).with_context(|| format!("cannot write {}", path.display()))?;
            place::check(&path, readers)?;
        }
        Ok(path)
    }

    fn is_at(self, path: &Path) -> bool {
        let fits = |file: fs::Metadata| file.is_file() && file.size() == self.bytes().len() as u64;
        fs::symlink_metadata(path).is_ok_and(fits) && fs::read(path).is_ok_and(|bytes| bytes == self.bytes())
    }

    /// A new file takes the name, so processes that have the old one mapped are unharmed. Unlike other files that
    /// heapfit writes, it follows no link and inherits no permissions.
    fn write(self, path: &Path) -> Result<()> {
        let mut draft = tempfile::Builder::new().prefix(".heapfit-").tempfile_in(path.with_file_name(""))?;
        draft.write_all(self.bytes())?;
        draft.as_file().set_permissions(fs::Permissions::from_mode(0o644))?;
        draft.as_file().sync_all()?;
        draft.persist(path).map_err(|error| error.error)?;
        Ok(())
    }
}

/// Lasting places come first: once a temporary folder is cleaned away, anyone may create its path again.
fn caches() -> impl Iterator<Item = PathBuf> {
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let user = Uid::effective();
    let lasting = [
        variable("XDG_CACHE_HOME"),
        user.is_root().then(|| "/var/cache".into()),
        variable("HOME").filter(|home| home.is_dir()).map(|home| home.join(".cache")),
        variable("XDG_RUNTIME_DIR"),
    ];
    let temporary = variable("TMPDIR").into_iter().chain(["/var/tmp", "/tmp", "/dev/shm"].map(PathBuf::from));
    let lasting = lasting.into_iter().flatten().map(|folder| folder.join("heapfit"));
    lasting.chain(temporary.map(move |folder| folder.join(format!("heapfit-{user}"))))
}
