//! What a run prints: a digest of its standard output, and the ends of both streams.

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
/// What is kept of each stream: enough for its last words, or for a load's figures.
const SHORT_TAIL: usize = 300;
const LONG_TAIL: usize = 1 << 20;

pub(super) struct Printed {
    pub output: Digest,
    /// The last line on standard error.
    pub last_words: String,
    pub text: String,
    pub errors: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    output_tail: Vec<u8>,
    error_tail: Vec<u8>,
    tail_bytes: usize,
}

impl Streams {
    pub fn of(child: &mut Child, keeps_text: bool) -> Self {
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
            output_tail: Vec::new(),
            error_tail: Vec::new(),
            tail_bytes: if keeps_text { LONG_TAIL } else { SHORT_TAIL },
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
        keep(&mut self.output_tail, output, self.tail_bytes);
        keep(&mut self.error_tail, read(&mut self.stderr, &mut self.buffer), self.tail_bytes);
    }

    pub fn printed(&mut self) -> Printed {
        self.read_some();
        let [text, errors] = [&self.output_tail, &self.error_tail].map(|it| String::from_utf8_lossy(it).into_owned());
        let output = Digest { length: self.length, checksum: self.checksum.clone().finalize() };
        Printed { output, last_words: last_line(&errors), text, errors }
    }
}

pub(super) fn last_line(text: &str) -> String {
    let line = text.trim_end().rsplit(['\n', '\r']).next().unwrap_or_default();
    printable(&line.chars().take(SHORT_TAIL).collect::<String>())
}

/// Keeps at least the last `most` bytes, and moves them only when there are twice as many.
fn keep(tail: &mut Vec<u8>, more: &[u8], most: usize) {
    tail.extend(&more[more.len().saturating_sub(most)..]);
    if tail.len() > 2 * most {
        tail.drain(..tail.len() - most);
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
