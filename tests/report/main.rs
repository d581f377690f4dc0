//! `heapfit report`, in every format.

mod diff;
mod exports;
mod memory;
mod own_code;
mod page;
mod profiles;
mod recorded;
mod selection;
mod text;
mod waste;

use heapfit_testkit::{Scratch, succeed};
use serde_json::Value;
use std::process::Command;

fn command(scratch: &Scratch, words: &str) -> Command {
    let mut command = scratch.heapfit();
    command.arg("report").args(words.split_whitespace()).env_remove("COLUMNS");
    command
}

fn report(scratch: &Scratch, words: &str) -> String {
    succeed(&mut command(scratch, words))
}

fn json(scratch: &Scratch, words: &str) -> Value {
    serde_json::from_str(&report(scratch, &format!("{words} --format json"))).unwrap()
}

/// One field of every row of a JSON table.
fn column(table: &Value, pointer: &str) -> Vec<Value> {
    table.as_array().unwrap().iter().map(|row| row.pointer(pointer).unwrap().clone()).collect()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}
