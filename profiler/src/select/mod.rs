//! Choosing an allocator at launch, from what earlier runs of the same program showed.

mod choice;
mod exclusions;
mod files;
mod learning;
mod machine;
mod record;
mod store;
mod watch;

pub(crate) use choice::{Choice, choose};
pub(crate) use exclusions::Exclusions;
pub(crate) use learning::{Lesson, Plan};
pub(crate) use machine::Machine;
pub(crate) use record::{Record, Source};
pub(crate) use store::Store;
pub(crate) use watch::watch;

use crate::{capture::launch::Launch, host::executable::Executable, trial::Results};
use anyhow::Result;
use std::ffi::OsString;

/// Saves a trial of `command` for `heapfit run --auto`, in place of the program's earlier results. Configs are copied,
/// so their files may go afterwards. A failure costs only a warning, since the trial's own output still stands.
pub fn remember(command: &[OsString], results: &Results) {
    let save = || -> Result<()> {
        let program = Executable::open(&Launch { words: command.to_vec(), ..Launch::default() }.executable()?);
        Store::of_user()?.update(&program, |record, shelf| record.take_trial(results, shelf))
    };
    if let Err(error) = save() {
        eprintln!("heapfit: warning: the results are not saved for `heapfit run --auto`: {error:#}");
    }
}
