//! The programs that always stay on the system allocator.

use super::{Store, files};
use anyhow::Result;
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, fs, path::Path};

const FILE: &str = "excluded.json";

#[derive(Default, Serialize, Deserialize)]
pub struct Exclusions {
    /// File names, which stand for a program in any folder, and absolute paths.
    pub programs: BTreeSet<String>,
}

impl Exclusions {
    pub fn load(store: &Store) -> Result<Self> {
        Ok(files::read(&store.folder.join(FILE))?.unwrap_or_default())
    }

    /// A damaged list is an error, not an empty one: the user has to say again what it held.
    pub fn update(store: &Store, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let _lock = files::lock(&store.folder)?;
        let mut list = Self::load(store)?;
        change(&mut list)?;
        files::write(&store.folder.join(FILE), list)
    }

    /// The entry that names a program, either as it was called or behind its links.
    pub fn entry_for(&self, called: &Path, real: &Path) -> Option<&str> {
        let names = |entry: &&String| match entry.contains('/') {
            true => fs::canonicalize(entry).is_ok_and(|path| path == real),
            false => [called, real].iter().any(|path| path.file_name() == Some(entry.as_ref())),
        };
        self.programs.iter().find(names).map(String::as_str)
    }
}
