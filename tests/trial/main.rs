//! `heapfit compare` and the trials behind it.

mod faults;
mod figures;
mod rounds;
mod servers;

use heapfit_testkit::{Scratch, succeed};
use serde_json::Value;
use std::process::Command;

const MIB: u64 = 1 << 20;

/// A scratch folder with `./subject`, and `./libNAME.so` for each of the faults that peer.c knows.
fn stage(peers: &[&str]) -> Scratch {
    let scratch = Scratch::default();
    scratch.compile("trial/programs/subject.c", "subject", &[]);
    for peer in peers {
        let flags = ["-shared", "-fPIC", &format!("-D{}", peer.to_uppercase())];
        scratch.compile("trial/programs/peer.c", &format!("lib{peer}.so"), &flags);
    }
    scratch
}

/// `heapfit compare` without the installed peers, and with these words.
fn compare(scratch: &Scratch, words: &str) -> Command {
    let mut command = scratch.heapfit();
    command.args(["compare", "--no-peers", "--format=json"]).args(words.split_whitespace());
    command
}

fn results(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command)).unwrap()
}

#[track_caller]
fn row<'a>(results: &'a Value, name: &str) -> &'a Value {
    results["allocators"].as_array().unwrap().iter().find(|row| row["name"] == name).expect(name)
}

fn read(scratch: &Scratch, name: &str) -> String {
    std::fs::read_to_string(scratch.path(name)).unwrap_or_default()
}
