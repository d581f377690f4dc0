//! Profiles and fitted configs, each made once.

use super::workloads::{FITTING_SEED, Stage, Workload};
use crate::project;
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
    /// On the same budget, from just after the program has started.
    Attached,
    Sampled,
}

impl Recording {
    fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Budgeted => "budgeted",
            Self::Attached => "attached",
            Self::Sampled => "sampled",
        }
    }

    pub fn flags(self) -> [&'static str; 2] {
        match self {
            Self::Exact => ["--backend", "preload"],
            Self::Budgeted | Self::Attached => ["--budget", "2%"],
            Self::Sampled => ["--sample", "512KiB"],
        }
    }
}

pub struct Fitter {
    pub heapfit: PathBuf,
    /// Whether configs come from `fit`, or from `tune` alone.
    pub has_trials: bool,
}

impl Fitter {
    pub fn config(&self, workload: &Workload, recording: Recording, goal: Goal) -> Result<PathBuf> {
        if !self.has_trials {
            return self.predicted(workload, recording, goal);
        }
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

    /// What `tune` makes of the profile.
    pub fn predicted(&self, workload: &Workload, recording: Recording, goal: Goal) -> Result<PathBuf> {
        let config = workload.folder(Stage::Configs)?.join(format!("{}-{goal}-predicted.yaml", recording.name()));
        let mut tune = Command::new(&self.heapfit);
        tune.args(["tune", "--goal", &goal.to_string(), "-o"]).arg(&config).arg(self.profile(workload, recording)?);
        project::output(&mut tune).map(|_| config)
    }

    fn profile(&self, workload: &Workload, recording: Recording) -> Result<PathBuf> {
        let profile = workload.folder(Stage::Profiles)?.join(format!("{}.heapfit", recording.name()));
        if !profile.exists() {
            eprintln!("{}: recording the {} profile", workload.name, recording.name());
            let mut record = Command::new(&self.heapfit);
            record.arg("record").args(recording.flags()).env("PYTHONMALLOC", "malloc");
            match recording {
                Recording::Attached => attach(record, &profile, workload)?,
                _ => make(record, &profile, workload)?,
            }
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

fn attach(mut record: Command, file: &Path, workload: &Workload) -> Result<()> {
    let [script, arguments @ ..] = workload.command(FITTING_SEED);
    let mut service = Command::new(script).args(arguments).arg("3").stdout(Stdio::null()).spawn()?;
    // The script has to have become the service.
    std::thread::sleep(std::time::Duration::from_millis(50));
    let recorded = project::output(record.args(["--pid", &service.id().to_string(), "-o"]).arg(file));
    service.wait()?;
    recorded.map(drop)
}
