//! The saved records, in the user's state folder:
//!
//! ```text
//! heapfit/excluded.json
//! heapfit/programs/HASH/record.json     one folder for each program's path
//! heapfit/programs/HASH/HASH.yaml       its configs, named by their contents
//! ```
//!
//! Readers take no lock, since files are replaced in one step. Writers lock the folder that they change.

use super::{
    Record,
    files::{Newer, Shelf, damaged, digest, lock, read, write},
};
use crate::host::executable::Executable;
use anyhow::{Context, Result, ensure};
use nix::unistd::{Uid, User};
use std::{
    env, fs,
    io::ErrorKind,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

const RECORD: &str = "record.json";

pub struct Store {
    pub folder: PathBuf,
}

impl Store {
    pub fn of_user() -> Result<Self> {
        let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        // Under `sudo -E`, HOME is someone else's.
        let mine = |home: &PathBuf| fs::metadata(home).is_ok_and(|home| home.uid() == Uid::effective().as_raw());
        let home = || variable("HOME").filter(mine).or_else(|| Some(User::from_uid(Uid::effective()).ok()??.dir));
        let state = variable("XDG_STATE_HOME").or_else(|| Some(home()?.join(".local/state")));
        Ok(Self { folder: state.context("there is no folder for records; set XDG_STATE_HOME")?.join("heapfit") })
    }

    /// The record of whichever build was last seen at this path.
    pub fn find(&self, program: &Path) -> Result<Option<Record>> {
        read_record(&self.folder_of(program))
    }

    /// Changes the record of this build of the program. One that is missing, damaged or of another build starts anew.
    pub fn update<T>(&self, program: &Executable, change: impl FnOnce(&mut Record, &Shelf) -> Result<T>) -> Result<T> {
        let folder = self.folder_of(&program.path);
        let _lock = lock(&folder)?;
        let earlier = match read_record(&folder) {
            Err(error) if error.is::<Newer>() => return Err(error),
            earlier => earlier.ok().flatten(),
        };
        let build = program.build();
        let current = earlier.clone().filter(|record| record.build == build);
        let mut record = current.unwrap_or_else(|| Record::new(program.path.to_string_lossy().into_owned(), build));
        let outcome = change(&mut record, &Shelf(folder.clone()))?;
        if earlier.as_ref() != Some(&record) {
            write(&folder.join(RECORD), &record)?;
        }
        Ok(outcome)
    }

    /// Each program's folder, with its record or what is wrong with it.
    pub fn all(&self) -> Result<Vec<(PathBuf, Result<Record>)>> {
        let programs = self.folder.join("programs");
        let folders = match fs::read_dir(&programs) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            folders => folders.with_context(|| format!("cannot list {}; remove it", programs.display()))?,
        };
        let with_record = |folder: PathBuf| read_record(&folder).transpose().map(|record| (folder, record));
        Ok(folders.flatten().filter_map(|entry| with_record(entry.path())).collect())
    }

    /// Removes a folder that `all` gave.
    pub fn forget(&self, folder: &Path) -> Result<()> {
        let _lock = lock(folder);
        let removed = if folder.is_dir() { fs::remove_dir_all(folder) } else { fs::remove_file(folder) };
        removed.with_context(|| format!("cannot remove {}", folder.display()))
    }

    pub fn folder_of(&self, program: &Path) -> PathBuf {
        self.folder.join("programs").join(digest(program.as_os_str().as_encoded_bytes()))
    }
}

fn read_record(folder: &Path) -> Result<Option<Record>> {
    let path = folder.join(RECORD);
    let record = read::<Record>(&path)?;
    ensure!(record.as_ref().is_none_or(Record::is_sound), damaged(&path));
    Ok(record)
}
