//! Which of a run's processes does the work, and what it has loaded.

use super::family;
use crate::host::switches::{self, Switch};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, fs, path::PathBuf, time::Duration};

/// A build may start thousands of test programs.
const MOST_PROGRAMS: usize = 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::trial) struct Worker {
    pub program: PathBuf,
    /// The program and its libraries.
    pub files: Vec<PathBuf>,
    /// Those that it was started without.
    pub switches: Vec<Switch>,
}

#[derive(Default)]
pub(super) struct WorkerWatch {
    /// The process that has used the most CPU time.
    pub worker: Option<Worker>,
    pub programs: BTreeSet<PathBuf>,
    pid: u32,
    most: Duration,
    /// The worker's CPU time when its mappings were read.
    read_at: Duration,
}

impl WorkerWatch {
    pub fn look(&mut self, processes: &[u32]) {
        for &pid in processes {
            let Some(program) = program(pid) else { continue };
            let time = family::own_cpu_time(pid);
            if time >= self.most {
                self.most = time;
                let is_known = pid == self.pid && self.worker.as_ref().is_some_and(|known| known.program == program);
                if !is_known || time > self.read_at * 2 {
                    self.read(pid, time, &program);
                }
            }
            if self.programs.len() < MOST_PROGRAMS {
                self.programs.insert(program);
            }
        }
    }

    /// The loader maps preloads before libc, so a list without libc may not be whole yet.
    fn read(&mut self, pid: u32, time: Duration, program: &PathBuf) {
        let files = switches::code_files(pid);
        let has = |start: &str| files.iter().filter_map(|it| it.file_name()?.to_str()).any(|it| it.starts_with(start));
        let is_loading = has("ld-linux") && !has("libc.so") && !has("libc-2");
        // The mappings of a process that is ending or starting another program are gone at any moment.
        let is_whole = files.contains(program) && self::program(pid).as_ref() == Some(program);
        if is_whole && !is_loading {
            let switches = switches::unset_in(pid, &files);
            (self.pid, self.read_at) = (pid, time);
            self.worker = Some(Worker { program: program.clone(), files, switches });
        }
    }
}

/// As `code_files` would name it.
pub(super) fn program(pid: u32) -> Option<PathBuf> {
    Some(fs::read_link(format!("/proc/{pid}/exe")).ok()?.to_string_lossy().trim_end_matches(" (deleted)").into())
}
