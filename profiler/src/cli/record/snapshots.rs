//! Saving a recording at intervals. A fork does the work, so the recording does not stop for it.

use crate::{
    host::{isolation::in_a_fork, text},
    profile::{self, Profile},
};
use anyhow::Result;
use nix::{
    sys::wait::{WaitPidFlag, WaitStatus, waitpid},
    unistd::Pid,
};
use std::{
    fs,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

/// Beside the first.
const KEPT: u32 = 48;

pub struct Snapshots {
    output: PathBuf,
    every: Duration,
    started: Instant,
    taken: u32,
    /// The number before the first, which is the highest that an earlier recording has left.
    base: u32,
    writer: Option<Pid>,
    failures: u32,
}

impl Snapshots {
    pub fn new(output: &Path, every: Duration) -> Self {
        let folder = output.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let number = |entry: fs::DirEntry| {
            let name = entry.file_name();
            let mut numbers = name.to_str()?.rsplit('.').filter_map(|part| part.parse::<u32>().ok());
            numbers.find(|&it| it < u32::MAX / 2 && numbered(output, it).file_name() == Some(&name))
        };
        let base = fs::read_dir(folder).into_iter().flatten().flatten().filter_map(number).max().unwrap_or(0);
        Self { output: output.into(), every, started: Instant::now(), taken: 0, base, writer: None, failures: 0 }
    }

    /// `profile` is called in the fork, if a snapshot is due.
    pub fn tick(&mut self, profile: impl FnOnce() -> Profile) {
        if self.started.elapsed() < self.every || !self.reap(Some(WaitPidFlag::WNOHANG)) {
            return;
        }
        (self.started, self.taken) = (Instant::now(), self.taken + 1);
        // The files of the program's code are needed for their names.
        let is_file = |descriptor| {
            descriptor > 2 && fs::metadata(format!("/proc/self/fd/{descriptor}")).is_ok_and(|it| it.is_file())
        };
        self.writer = in_a_fork(c"hf-snapshot", is_file, || self.write(&profile())).ok();
        self.failures += u32::from(self.writer.is_none());
    }

    /// Waits for the last one, which must not replace the whole recording. Gives a warning if any failed.
    pub fn finish(mut self) -> Option<String> {
        self.reap(None);
        let Self { failures, taken, .. } = self;
        let output = text::path(&self.output);
        (failures > 0)
            .then(|| format!("{failures} of {taken} snapshots could not be saved beside {output}; is the disk full?"))
    }

    fn write(&self, profile: &Profile) -> Result<()> {
        profile::save(profile, &self.output)?;
        profile::save(profile, &numbered(&self.output, self.base + self.taken))?;
        if self.taken > KEPT + 1 {
            let _ = fs::remove_file(numbered(&self.output, self.base + self.taken - KEPT));
        }
        Ok(())
    }

    /// Whether no fork is at work any more.
    fn reap(&mut self, flag: Option<WaitPidFlag>) -> bool {
        loop {
            match self.writer.map(|writer| waitpid(writer, flag)) {
                Some(Ok(WaitStatus::StillAlive)) => return false,
                Some(Err(nix::Error::EINTR)) => continue,
                None | Some(Ok(WaitStatus::Exited(_, 0)) | Err(_)) => {}
                Some(Ok(_)) => self.failures += 1,
            }
            self.writer = None;
            return true;
        }
    }
}

/// `app.0007.heapfit` for `app.heapfit`.
fn numbered(output: &Path, number: u32) -> PathBuf {
    let mut ending = std::ffi::OsString::from(format!("{number:04}"));
    ending.extend(output.extension().into_iter().flat_map(|extension| [".".as_ref(), extension]));
    output.with_extension(ending)
}
