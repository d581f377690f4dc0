//! The allocators that a command can run on.

use super::loader;
use crate::host::libraries::Library;
use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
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
    /// Variables that are set for the program: the allocator's settings, and the program's own switches.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub environment: BTreeMap<String, String>,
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
    pub(crate) fn new(name: impl Into<String>, kind: Kind) -> Self {
        Self { name: name.into(), kind, environment: BTreeMap::new() }
    }

    pub fn system() -> Self {
        Self::new("glibc", Kind::System)
    }

    pub fn runtime() -> Self {
        Self::new("heapfit", Kind::Runtime)
    }

    pub fn tuned(name: impl Into<String>, config: impl AsRef<Path>) -> Self {
        let config = config.as_ref();
        Self::new(name, Kind::Tuned(std::path::absolute(config).unwrap_or_else(|_| config.into())))
    }

    /// Whether it leaves the program as it is.
    pub(crate) fn is_baseline(&self) -> bool {
        self.kind == Kind::System && self.environment.is_empty()
    }

    /// Whether the two run a program alike, whatever their names.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        (&self.kind, &self.environment) == (&other.kind, &other.environment)
    }

    /// Its name in a sentence.
    pub(crate) fn title(&self) -> String {
        match self.kind {
            Kind::Runtime => "the untuned runtime".into(),
            Kind::Tuned(_) => format!("the tuned runtime ({})", self.name),
            _ => self.name.clone(),
        }
    }

    /// The library that it preloads.
    pub(super) fn preload(&self) -> Result<Option<PathBuf>> {
        Ok(match &self.kind {
            Kind::System => None,
            Kind::Library(path) => Some(path.clone()),
            Kind::Runtime | Kind::Tuned(_) => Some(Library::Runtime.unpack()?),
        })
    }

    /// Refuses a library that the dynamic loader would pass over or that has no `malloc`: the program would run on
    /// glibc under another name. A bare file name that is not in this folder is looked up as the loader would.
    pub fn library(name: impl Into<String>, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let found = loader::preloadable(path).with_context(|| format!("cannot preload {}", path.display()))?;
        Ok(Self::new(name, Kind::Library(found)))
    }

    /// Makes `command` run on this allocator. Libraries that `LD_PRELOAD` names already stay, behind this one.
    pub fn apply(&self, command: &mut Command) -> Result<()> {
        command.envs(&self.environment);
        match &self.kind {
            Kind::Runtime => _ = command.env_remove("HEAPFIT_CONFIG"),
            Kind::Tuned(config) => _ = command.env("HEAPFIT_CONFIG", config),
            Kind::System | Kind::Library(_) => {}
        }
        let Some(library) = self.preload()? else { return Ok(()) };
        loader::ensure_nameable(&library).with_context(|| format!("cannot preload {}", library.display()))?;
        let own = command.get_envs().find(|(name, _)| *name == "LD_PRELOAD");
        let list = preload_list(library, own.map(|(_, value)| value.unwrap_or_default().into()));
        command.env("LD_PRELOAD", list);
        Ok(())
    }
}

/// `library` in front of the `others`, which by default are those that this process passes on. Only the recorder stays
/// before it, since it sees no call that an allocator has taken first.
pub(super) fn preload_list(library: PathBuf, others: Option<OsString>) -> OsString {
    let others = others.or_else(|| std::env::var_os("LD_PRELOAD")).unwrap_or_default();
    let mut list: Vec<PathBuf> = std::env::split_paths(&others).filter(|_| !others.is_empty()).collect();
    let is_recorded = list.first().is_some_and(|first| first.ends_with(Library::Recorder.file_name()));
    list.insert(is_recorded.into(), library);
    list.into_iter().map(PathBuf::into_os_string).collect::<Vec<_>>().join(":".as_ref())
}

/// The well-known allocators that the dynamic loader finds on this machine.
pub fn installed_peers() -> Vec<Allocator> {
    let find = |(name, files): &(&str, &[&str])| {
        let path = files.iter().find_map(|file| loader::look_up(Path::new(file)).ok())?;
        Allocator::library(*name, path).ok()
    };
    PEERS.iter().filter_map(find).collect()
}
