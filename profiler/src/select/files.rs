//! Reading, writing and locking the files of the state folder.

use crate::{
    host::files::write_atomically,
    trial::{Allocator, Kind},
};
use anyhow::{Context, Result, bail, ensure};
use nix::unistd::Uid;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};
use std::{
    fmt,
    fs::{self, File, TryLockError},
    io::{ErrorKind, Read},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 4 << 20;
/// A launch waits no longer than this for a writer that is stopped or stuck.
const LOCK_WAIT: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    contents: T,
}

/// A file that a later release wrote, which this one must not overwrite.
#[derive(Debug)]
pub(super) struct Newer(PathBuf);

impl fmt::Display for Newer {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} is from a newer heapfit; upgrade, or remove the file", self.0.display())
    }
}

impl std::error::Error for Newer {}

/// Where a program's configs are kept. They stay until the program is forgotten, since its children read them too.
pub struct Shelf(pub(super) PathBuf);

impl Shelf {
    /// The same allocator, with a copy of its config that nobody edits.
    pub fn keep(&self, allocator: &Allocator) -> Result<Allocator> {
        let Kind::Tuned(config) = &allocator.kind else { return Ok(allocator.clone()) };
        let contents = fs::read(config).with_context(|| format!("cannot read {}", config.display()))?;
        let copy = self.0.join(digest(&contents)).with_extension("yaml");
        if !Self::is_intact(&copy) {
            replace(&copy, &contents)?;
        }
        Ok(Allocator { kind: Kind::Tuned(std::path::absolute(copy)?), ..allocator.clone() })
    }

    pub fn is_intact(copy: &Path) -> bool {
        matches!(read_own(copy), Ok(Some(contents)) if copy.file_stem() == Some(digest(&contents).as_ref()))
    }
}

pub(super) fn digest(bytes: &[u8]) -> String {
    hex::encode(&Sha256::digest(bytes)[..12])
}

pub(super) fn damaged(path: &Path) -> String {
    format!("{} is damaged; remove it", path.display())
}

/// `None` when there is no such file.
pub(super) fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    #[derive(Deserialize)]
    struct Anything {}
    let Some(bytes) = read_own(path)? else { return Ok(None) };
    if serde_json::from_slice::<Versioned<Anything>>(&bytes).is_ok_and(|file| file.version > VERSION) {
        bail!(Newer(path.to_owned()));
    }
    Ok(Some(serde_json::from_slice::<Versioned<T>>(&bytes).ok().with_context(|| damaged(path))?.contents))
}

/// The caller holds the folder's lock.
pub(super) fn write(path: &Path, contents: impl Serialize) -> Result<()> {
    replace(path, &serde_json::to_vec_pretty(&Versioned { version: VERSION, contents })?)
}

/// A record names libraries to load, so it counts only if it is the user's own.
fn read_own(path: &Path) -> Result<Option<Vec<u8>>> {
    let cannot_read = || format!("cannot read {}; check its folder, or set XDG_STATE_HOME", path.display());
    let file = match File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        file => file.with_context(cannot_read)?,
    };
    let about = file.metadata()?;
    ensure!(about.is_file() && about.len() <= MAX_FILE_BYTES, damaged(path));
    let trusted = about.uid() == 0 || about.uid() == Uid::effective().as_raw();
    ensure!(trusted, "{} belongs to another user; set XDG_STATE_HOME to a folder of your own", path.display());
    let mut contents = Vec::with_capacity(about.len() as usize);
    file.take(MAX_FILE_BYTES).read_to_end(&mut contents).with_context(cannot_read)?;
    Ok(Some(contents))
}

fn replace(path: &Path, contents: &[u8]) -> Result<()> {
    // A link would be followed, and a pipe would block.
    if fs::symlink_metadata(path).is_ok_and(|file| !file.is_file()) {
        fs::remove_file(path).with_context(|| damaged(path))?;
    }
    write_atomically(path, contents)
}

/// Creates and locks a folder, and clears away the drafts of writers that were killed.
pub(super) fn lock(folder: &Path) -> Result<File> {
    let opened = fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).and_then(|()| File::open(folder));
    let lock = opened.with_context(|| format!("cannot create {} (XDG_STATE_HOME moves it)", folder.display()))?;
    let start = Instant::now();
    // On a file system without locks, a concurrent writer's change may be lost, but no file is damaged.
    while let Err(TryLockError::WouldBlock) = lock.try_lock() {
        ensure!(start.elapsed() < LOCK_WAIT, "another heapfit keeps {} locked; try again", folder.display());
        std::thread::sleep(Duration::from_millis(1));
    }
    for entry in fs::read_dir(folder)?.flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(b".heapfit-") {
            let _ = fs::remove_file(entry.path());
        }
    }
    Ok(lock)
}
