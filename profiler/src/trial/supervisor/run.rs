//! What a supervisor reports.

use super::{order::Ending, streams::Digest, worker::Worker};
use serde::{Deserialize, Serialize};
use std::{path::PathBuf, time::Duration};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Run {
    pub ending: Ending,
    /// What went wrong with a server or its load.
    pub trouble: Option<Trouble>,
    pub wall: Duration,
    pub cpu: Duration,
    pub peak_rss: u64,
    pub mean_rss: u64,
    pub settled_rss: Option<u64>,
    pub heap_bytes: u64,
    pub timeline: Vec<(f64, u64)>,
    pub worker: Option<Worker>,
    pub programs: Vec<PathBuf>,
    /// Whether processes outlived the command by more than their grace.
    pub left_processes: bool,
    pub had_to_kill: bool,
    pub output: Digest,
    /// The last line on standard error.
    pub last_words: String,
    /// The end of standard output. For a server, of both of its load's streams.
    pub text: String,
    pub errors: String,
}

impl Run {
    /// How it went, as the rest of a sentence about the command.
    pub fn describe(&self) -> String {
        let ending = || quoting(self.ending.to_string(), &self.last_words);
        self.trouble.as_ref().map_or_else(ending, |trouble| trouble.what.clone())
    }
}

/// What went wrong, as the rest of a sentence about the command, and what the user can do about it.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Trouble {
    pub what: String,
    pub remedy: String,
}

/// `what`, with the last words of the process that it is about.
pub(super) fn quoting(what: String, last_words: &str) -> String {
    if last_words.is_empty() { what } else { format!("{what} (\"{last_words}\")") }
}
