//! The programs that are measured, and where each one's saved stages lie.

use crate::project;
use anyhow::{Result, ensure};
use std::{ffi::OsString, fs, path::PathBuf, process::Command};

pub const FITTING_SEED: &str = "1";
pub const MEASURING_SEED: &str = "2";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Suite {
    Real,
    Extra,
    Classic,
    Stress,
    Counts,
    Knuth,
    Service,
    Stalls,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Stage {
    Profiles,
    Configs,
    Samples,
}

pub struct Workload {
    pub name: String,
    pub suite: Suite,
    script: PathBuf,
}

impl Workload {
    pub fn command(&self, seed: &str) -> [OsString; 3] {
        [self.script.clone().into(), self.name.clone().into(), seed.into()]
    }

    /// The same program under another of the script's names.
    pub fn variant(&self, suffix: &str) -> Self {
        Self { name: format!("{}-{suffix}", self.name), suite: self.suite, script: self.script.clone() }
    }

    pub fn folder(&self, stage: Stage) -> Result<PathBuf> {
        let stage = match stage {
            Stage::Profiles => "profiles",
            Stage::Configs => "configs",
            Stage::Samples => "samples",
        };
        project::scratch(&format!("bench/{}/{stage}", self.name))
    }

    pub fn discard(&self, stage: Stage) -> Result<()> {
        Ok(fs::remove_dir_all(self.folder(stage)?)?)
    }
}

/// Installs, builds and generates what the workloads need, and gives the named ones, or all if none is named.
pub fn prepare(names: &[String]) -> Result<Vec<Workload>> {
    project::install(&["python3", "lua5.4", "perl", "jq", "sqlite3", "libxml2-utils", "z3", "g++", "redis-server"])?;
    project::install(&["libxml2-dev", "clangd", "python3-numpy"])?;
    let [real, own, services] =
        ["bench/workloads/run", "bench/programs/run", "bench/services/run"].map(|script| project::root().join(script));
    for seed in [FITTING_SEED, MEASURING_SEED] {
        project::run(Command::new(&real).args(["prepare", seed]))?;
    }
    for script in [&own, &services] {
        project::run(Command::new(script).arg("prepare"))?;
    }

    let mut workloads = Vec::new();
    for (suite, script, list) in [
        (Suite::Real, &real, "list"),
        (Suite::Extra, &own, "list"),
        (Suite::Classic, &own, "list-classic"),
        (Suite::Stress, &own, "list-stress"),
        (Suite::Service, &services, "list"),
        (Suite::Service, &services, "list-real"),
    ] {
        let listed = project::output(Command::new(script).arg(list))?;
        let workload = |name: &str| Workload { name: name.into(), suite, script: script.clone() };
        workloads.extend(listed.split_whitespace().map(workload));
    }
    for (name, suite) in [("knuth", Suite::Knuth), ("stalls", Suite::Stalls), ("traffic", Suite::Counts)] {
        workloads.push(Workload { name: name.into(), suite, script: own.clone() });
    }

    let known: Vec<&str> = workloads.iter().map(|workload| workload.name.as_str()).collect();
    for name in names {
        ensure!(known.contains(&name.as_str()), "no workload is named {name}; choose from {}", known.join(", "));
    }
    workloads.retain(|workload| names.is_empty() || names.contains(&workload.name));
    Ok(workloads)
}
