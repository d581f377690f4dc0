//! The allocators that race. Each is known by what it is made of, so that equal ones share their runs.

use crate::project;
use anyhow::{Result, anyhow};
use heapfit::trial::Allocator;
use heapfit_config::Config;
use sha2::{Digest, Sha256};
use std::{fs, path::Path, process::Command};

pub const GLIBC: &str = "glibc";
pub const MIMALLOC_2: &str = "mimalloc 2";
pub const UNTUNED: &str = "untuned";

#[derive(Clone)]
pub struct Entrant {
    pub name: String,
    pub is_peer: bool,
    /// Its name is a digest of the library and the config.
    pub allocator: Allocator,
}

pub fn glibc() -> Entrant {
    Entrant { name: GLIBC.into(), is_peer: true, allocator: Allocator::system() }
}

/// The peers, and the runtime that is being measured.
pub struct Stable {
    peers: Vec<Entrant>,
    runtime: String,
}

impl Stable {
    /// Installs or builds the peers.
    pub fn new(heapfit: &Path) -> Result<Self> {
        project::install(&["libjemalloc2", "libtcmalloc-minimal4", "libmimalloc2.0", "cmake", "make"])?;
        project::run(&mut Command::new(project::root().join("bench/peers/build")))?;
        let built = project::scratch("peers")?;
        let mut peers = vec![glibc()];
        for (name, library) in [
            ("jemalloc", "libjemalloc.so.2".into()),
            ("tcmalloc", "libtcmalloc_minimal.so.4".into()),
            (MIMALLOC_2, "libmimalloc.so.2".into()),
            ("mimalloc 3", built.join("libmimalloc3.so")),
            ("snmalloc", built.join("libsnmalloc.so")),
        ] {
            peers.push(Entrant { name: name.into(), is_peer: true, allocator: Allocator::library(name, library)? });
        }
        let runtime = project::output(Command::new(heapfit).arg("runtime"))?;
        Ok(Self { peers, runtime: digest(&fs::read(runtime.trim_end())?) })
    }

    pub fn peers(&self) -> &[Entrant] {
        &self.peers
    }

    /// The peers that have a setting for huge pages, with it.
    pub fn peers_on_huge_pages(&self) -> Vec<Entrant> {
        let settings = [
            (GLIBC, "GLIBC_TUNABLES", "glibc.malloc.hugetlb=1"),
            ("jemalloc", "MALLOC_CONF", "thp:always,metadata_thp:auto"),
            (MIMALLOC_2, "MIMALLOC_LARGE_OS_PAGES", "1"),
        ];
        let with = |(name, variable, value): (&str, &str, &str)| {
            let (peer, name) = (self.peers.iter().find(|peer| peer.name == name)?, format!("{name}, huge"));
            let environment = [(variable.into(), value.into())].into();
            let allocator = Allocator { name: name.clone(), environment, ..peer.allocator.clone() };
            Some(Entrant { name, is_peer: true, allocator })
        };
        settings.into_iter().filter_map(with).collect()
    }

    pub fn untuned(&self) -> Entrant {
        let allocator = Allocator { name: self.key(&Config::default()), ..Allocator::runtime() };
        Entrant { name: UNTUNED.into(), is_peer: false, allocator }
    }

    pub fn tuned(&self, name: &str, file: &Path) -> Result<Entrant> {
        Ok(Entrant { name: name.into(), is_peer: false, allocator: Allocator::tuned(self.key(&read(file)?), file) })
    }

    pub fn variant(&self, name: &str, config: &Config) -> Result<Entrant> {
        let file = project::scratch("bench/variants")?.join(self.key(config)).with_extension("yaml");
        fs::write(&file, config.to_string())?;
        self.tuned(name, &file)
    }

    /// Leaves out what does not steer the runtime.
    fn key(&self, config: &Config) -> String {
        let mut config = config.clone();
        config.pools.iter_mut().for_each(|pool| (pool.why, pool.share) = (None, None));
        config.why = None;
        config.context_pools.iter_mut().for_each(|entry| entry.why = None);
        config.growth.iter_mut().for_each(|growth| growth.why = None);
        format!("{}-{}", self.runtime, digest(config.to_string().as_bytes()))
    }
}

pub fn read(file: &Path) -> Result<Config> {
    heapfit_config::parse(&fs::read(file)?).map_err(|error| anyhow!("{}: {error}", file.display()))
}

fn digest(bytes: &[u8]) -> String {
    format!("{:.12x}", Sha256::digest(bytes))
}
