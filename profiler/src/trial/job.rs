//! A command that is run many times.

use super::{
    Input,
    supervisor::{self, Order, Run},
};
use anyhow::{Result, ensure};
use std::{ffi::OsString, path::PathBuf, time::Duration};

/// What to run.
#[derive(Debug)]
pub struct Job {
    pub command: Vec<OsString>,
    pub input: Input,
    /// The limit for each run. Without one, a run may take ten times as long as the warm-up, and ten seconds more.
    pub timeout: Option<Duration>,
    /// The heapfit binary, which supervises each run. By default it is the running program.
    pub heapfit: PathBuf,
}

impl Job {
    pub fn new(command: impl IntoIterator<Item = impl Into<OsString>>) -> Result<Self> {
        let command: Vec<OsString> = command.into_iter().map(Into::into).collect();
        ensure!(!command.is_empty(), "no command was given; put it after --");
        Ok(Self { command, input: Input::default(), timeout: None, heapfit: "/proc/self/exe".into() })
    }

    pub(super) fn run(&mut self, order: &Order, started: impl FnOnce(u32)) -> Result<Run> {
        self.input.feed(|input| supervisor::request(&self.heapfit, order, &self.command, input, started))
    }
}
