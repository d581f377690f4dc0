//! What a run prints: a digest of its standard output, and the end of its standard error.

use crate::host::text::printable;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use serde::{Deserialize, Serialize};
use std::{
    fs::File,
    io::{ErrorKind, Read},
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    process::Child,
};

const PIPE_BYTES: usize = 1 << 20;
const KEPT_ERROR_BYTES: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::trial) struct Digest {
    length: u64,
    checksum: u32,
}

pub(super) struct Streams {
    /// Each is `None` once it has ended.
    stdout: Option<File>,
    stderr: Option<File>,
    buffer: Vec<u8>,
    length: u64,
    checksum: crc32fast::Hasher,
    error_tail: Vec<u8>,
}

impl Streams {
    pub fn of(child: &mut Child) -> Self {
        let adopt = |pipe: OwnedFd| {
            // A roomy pipe keeps the command from waiting for us, but any size works.
            let _ = fcntl(&pipe, FcntlArg::F_SETPIPE_SZ(PIPE_BYTES as i32));
            fcntl(&pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).expect("an open pipe takes this flag");
            File::from(pipe)
        };
        Self {
            stdout: child.stdout.take().map(|pipe| adopt(pipe.into())),
            stderr: child.stderr.take().map(|pipe| adopt(pipe.into())),
            buffer: vec![0; PIPE_BYTES],
            length: 0,
            checksum: crc32fast::Hasher::new(),
            error_tail: Vec::new(),
        }
    }

    pub fn open(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.stdout.iter().chain(&self.stderr).map(File::as_fd)
    }

    /// Takes all that the pipes hold now.
    pub fn read_some(&mut self) {
        let output = read(&mut self.stdout, &mut self.buffer);
        self.length += output.len() as u64;
        self.checksum.update(output);
        self.error_tail.extend(read(&mut self.stderr, &mut self.buffer));
        self.error_tail.drain(..self.error_tail.len().saturating_sub(KEPT_ERROR_BYTES));
    }

    /// The output's digest and the last line of errors, once the run has ended.
    pub fn finish(mut self) -> (Digest, String) {
        self.read_some();
        let errors = String::from_utf8_lossy(&self.error_tail);
        let last_line = printable(errors.trim_end().lines().next_back().unwrap_or_default());
        (Digest { length: self.length, checksum: self.checksum.finalize() }, last_line)
    }
}

fn read<'a>(pipe: &mut Option<File>, buffer: &'a mut [u8]) -> &'a [u8] {
    match pipe.as_mut().map(|pipe| pipe.read(buffer)) {
        Some(Ok(length @ 1..)) => return &buffer[..length],
        Some(Err(error)) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
        _ => *pipe = None,
    }
    &[]
}
