//! Where a report goes: a file, or standard output.

use crate::host::files::write_atomically;
use anyhow::{Context, Result};
use std::{
    io::{self, BufWriter, ErrorKind, Write},
    path::Path,
};

pub fn deliver(report: &[u8], file: Option<&Path>) -> Result<()> {
    stream(file, |out| out.write_all(report))
}

/// Standard output gets the report as it is written. A reader that has seen enough, such as `head`, is no error.
pub fn stream(file: Option<&Path>, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    if let Some(file) = file {
        let mut report = Vec::new();
        write(&mut report)?;
        return write_atomically(file, &report);
    }
    let mut stdout = BufWriter::with_capacity(256 << 10, io::stdout().lock());
    match write(&mut stdout).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}
