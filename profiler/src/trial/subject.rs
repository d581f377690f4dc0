//! What the command turns out to be when it runs: which program does the work, and on which allocator.

use super::{Allocator, loader, supervisor::Run};
use crate::{
    capture::launch::Launch,
    host::{
        executable::Executable,
        switches::{self, Switch},
        text::printable,
    },
    profile::Profile,
};
use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

#[derive(Debug)]
pub(crate) struct Subject {
    /// The command as it is, named for its allocator.
    pub baseline: Allocator,
    /// Those that the command leaves unset.
    pub switches: Vec<Switch>,
    /// Every program that was seen to run.
    programs: Vec<PathBuf>,
}

impl Subject {
    /// A run may end before the first look, and then the command's own files have to tell.
    pub(super) fn of(run: &Run, command: &[OsString]) -> Self {
        let called = Launch { words: command.to_vec(), ..Launch::default() }.executable().unwrap_or_default();
        let (program, files, switches) = match &run.worker {
            Some(worker) => (Executable::open(&worker.program), worker.files.clone(), worker.switches.clone()),
            None => {
                let program = Executable::open(&called);
                let files = program.files();
                let mut switches = switches::of(&files);
                switches.retain(|switch| std::env::var_os(switch.setting().0).is_none());
                (program, files, switches)
            }
        };
        let linked = files.iter().find_map(|file| known_allocator(file));
        let inherited = loader::inherited_allocator().and_then(|library| known_allocator(Path::new(&library)));
        let name = match (program.own_allocator(), inherited, linked) {
            (Some(name), ..) | (None, None, Some(name)) => format!("{name} (built in)"),
            (None, Some(name), _) => format!("{name} (preloaded)"),
            (None, None, None) => Allocator::system().name,
        };
        let programs = run.programs.iter().cloned().chain([Executable::open(&called).path, called]).chain(files);
        Self { baseline: Allocator { name, ..Allocator::system() }, switches, programs: programs.collect() }
    }

    /// A sentence, if the profile's busiest program is none that the command runs. Folders and versions may differ
    /// between the machines.
    pub fn doubt_of(&self, profile: &Profile) -> Option<String> {
        let stem = |path: &Path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            name.trim_end_matches(" (deleted)").trim_end_matches(|c: char| c.is_ascii_digit() || c == '.').to_owned()
        };
        let is_run = |recorded: &&String| self.programs.iter().any(|seen| stem(seen) == stem(Path::new(recorded)));
        let stranger = profile.runs.iter().filter_map(|run| run.executables.first()).find(|it| !is_run(it))?;
        Some(format!(
            "The profile is of {}, which the command was not seen to run. For a server, put the server after -- and \
             its load test in --load.",
            printable(stranger)
        ))
    }
}

fn known_allocator(library: &Path) -> Option<&'static str> {
    let name = library.file_name()?.to_str()?.strip_prefix("lib")?;
    ["jemalloc", "tcmalloc", "mimalloc", "snmalloc", "hoard", "heapfit"].into_iter().find(|it| name.starts_with(it))
}
