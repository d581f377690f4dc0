//! The allocators that a command can run on.

use super::loader;
use crate::host::libraries::Library;
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    process::Command,
};

/// Each peer's library names, the preferred one first.
const PEERS: [(&str, &[&str]); 5] = [
    ("jemalloc", &["libjemalloc.so.2", "libjemalloc.so"]),
    ("mimalloc", &["libmimalloc.so.3", "libmimalloc.so.2", "libmimalloc.so"]),
    ("tcmalloc", &["libtcmalloc_minimal.so.4", "libtcmalloc.so.4", "libtcmalloc_minimal.so", "libtcmalloc.so"]),
    ("snmalloc", &["libsnmallocshim.so"]),
    ("hoard", &["libhoard.so"]),
];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Allocator {
    pub name: String,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// Whatever the program uses when it is left alone.
    System,
    /// A preloaded library, by its absolute path.
    Library(PathBuf),
    /// heapfit's runtime with no config.
    Runtime,
    /// heapfit's runtime with this config file.
    Tuned(PathBuf),
}

impl Allocator {
    pub fn system() -> Self {
        Self { name: "glibc".into(), kind: Kind::System }
    }

    pub fn runtime() -> Self {
        Self { name: "heapfit".into(), kind: Kind::Runtime }
    }

    pub fn tuned(name: impl Into<String>, config: impl AsRef<Path>) -> Self {
        let config = config.as_ref();
        Self { name: name.into(), kind: Kind::Tuned(std::path::absolute(config).unwrap_or_else(|_| config.into())) }
    }

    /// Refuses a library that the dynamic loader would pass over or that has no `malloc`: the program would run on
    /// glibc under another name. A bare file name that is not in this folder is looked up as the loader would.
    pub fn library(name: impl Into<String>, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let found = loader::preloadable(path).with_context(|| format!("cannot preload {}", path.display()))?;
        Ok(Self { name: name.into(), kind: Kind::Library(found) })
    }

    /// Makes `command` run on this allocator. Libraries that `LD_PRELOAD` names already stay, behind this one.
    pub fn apply(&self, command: &mut Command) -> Result<()> {
        let library = match &self.kind {
            Kind::System => return Ok(()),
            Kind::Library(path) => path.clone(),
            Kind::Runtime => {
                command.env_remove("HEAPFIT_CONFIG");
                Library::Runtime.unpack()?
            }
            Kind::Tuned(config) => {
                command.env("HEAPFIT_CONFIG", config);
                Library::Runtime.unpack()?
            }
        };
        loader::ensure_nameable(&library).with_context(|| format!("cannot preload {}", library.display()))?;
        let existing = match command.get_envs().find(|(name, _)| *name == "LD_PRELOAD") {
            Some((_, value)) => value.map(OsString::from),
            None => std::env::var_os("LD_PRELOAD"),
        };
        let mut list = library.into_os_string();
        if let Some(existing) = existing.filter(|existing| !existing.is_empty()) {
            list.push(":");
            list.push(existing);
        }
        command.env("LD_PRELOAD", list);
        Ok(())
    }
}

/// The well-known allocators that the dynamic loader finds on this machine.
pub fn installed_peers() -> Vec<Allocator> {
    let find = |(name, files): &(&str, &[&str])| {
        let path = files.iter().find_map(|file| loader::look_up(Path::new(file)).ok())?;
        Allocator::library(*name, path).ok()
    };
    PEERS.iter().filter_map(find).collect()
}
