//! Profiles and fitted configs, each made once.

use super::{
    Stage,
    workloads::{FITTING_SEED, Workload},
};
use anyhow::{Result, ensure};
use heapfit::{host::files::write_atomically, tune::Goal};
use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

#[derive(Clone, Copy)]
pub enum Recording {
    Exact,
    Budgeted,
}

impl Recording {
    fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Budgeted => "budgeted",
        }
    }

    fn flags(self) -> [&'static str; 2] {
        match self {
            Self::Exact => ["--backend", "preload"],
            Self::Budgeted => ["--budget", "2%"],
        }
    }
}

pub struct Fitter {
    pub heapfit: PathBuf,
}

impl Fitter {
    pub fn config(&self, workload: &Workload, recording: Recording, goal: Goal) -> Result<PathBuf> {
        let config = workload.folder(Stage::Configs)?.join(format!("{}-{goal}.yaml", recording.name()));
        if !config.exists() {
            let profile = self.profile(workload, recording)?;
            eprintln!("{}: fitting the {} profile for {goal}", workload.name, recording.name());
            let mut fit = Command::new(&self.heapfit);
            // The race that follows is the verdict, so fit leaves out its own.
            fit.args(["fit", "--runs", "0", "--goal", &goal.to_string(), "--profile"]).arg(profile);
            make(fit, &config, workload)?;
        }
        Ok(config)
    }

    fn profile(&self, workload: &Workload, recording: Recording) -> Result<PathBuf> {
        let profile = workload.folder(Stage::Profiles)?.join(format!("{}.heapfit", recording.name()));
        if !profile.exists() {
            eprintln!("{}: recording the {} profile", workload.name, recording.name());
            let mut record = Command::new(&self.heapfit);
            record.arg("record").args(recording.flags());
            make(record, &profile, workload)?;
        }
        Ok(profile)
    }
}

/// Has heapfit write `file`, and keeps what it said beside it. A run that is cut short leaves no `file` to be reused.
fn make(mut heapfit: Command, file: &Path, workload: &Workload) -> Result<()> {
    let draft = file.with_file_name(&workload.name).with_extension(file.extension().unwrap_or_default());
    heapfit.arg("-o").arg(&draft).arg("--").args(workload.command(FITTING_SEED));
    heapfit.stdin(Stdio::null());
    let output = heapfit.output()?;
    ensure!(output.status.success(), "{heapfit:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    write_atomically(&file.with_extension("log"), &[output.stderr, output.stdout].concat())?;
    Ok(fs::rename(draft, file)?)
}
