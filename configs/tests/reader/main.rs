//! The reader and the writer, through the crate's public names.

mod agreement;
mod faults;
mod forms;
mod limits;

use heapfit_config::{Config, parse};

const VERSION_1: &str = include_str!("../fixtures/version-1.yaml");

/// Reads a config of these lines and a `version` after them.
#[track_caller]
fn read(lines: &str) -> Config {
    parse(format!("{lines}\nversion: 1\n").as_bytes()).unwrap_or_else(|error| panic!("{error}\n{lines}"))
}

#[track_caller]
fn fault(text: impl AsRef<[u8]>) -> String {
    parse(text.as_ref()).expect_err(&String::from_utf8_lossy(text.as_ref())).to_string()
}
