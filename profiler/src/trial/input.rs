//! The same standard input for every run.

use anyhow::{Context, Result};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use std::{
    fs::{self, File},
    io::{self, IsTerminal, PipeWriter, Read, Seek, SeekFrom, Write},
    os::{
        fd::{AsFd, OwnedFd},
        unix::fs::{FileTypeExt, MetadataExt},
    },
};

/// A command's standard input, which can be given to it again and again. The default is empty.
#[derive(Debug, Default)]
pub struct Input(Source);

#[derive(Debug, Default)]
enum Source {
    #[default]
    Empty,
    File {
        file: File,
        start: u64,
    },
    /// Read only as far as some run asks, so that a pipe which never ends does no harm. `spool` holds what was read.
    Stream {
        stream: File,
        spool: File,
    },
}

impl Input {
    /// This process's standard input. A terminal counts as empty, since nobody types the same thing in every run.
    pub fn from_stdin() -> Result<Self> {
        let mut file = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        let about = file.metadata()?;
        let is_null = about.file_type().is_char_device()
            && fs::metadata("/dev/null").is_ok_and(|null| null.rdev() == about.rdev());
        Ok(Self(if file.is_terminal() || is_null {
            Source::Empty
        } else if about.is_file() {
            Source::File { start: file.stream_position()?, file }
        } else {
            let spool = tempfile::tempfile().context("cannot keep standard input; set TMPDIR to a writable folder")?;
            Source::Stream { stream: file, spool }
        }))
    }

    /// Calls `run` with a descriptor that reads the input from its start. By the time `run` returns, every copy of the
    /// descriptor must be closed.
    pub fn feed<T>(&mut self, run: impl FnOnce(OwnedFd) -> Result<T>) -> Result<T> {
        match &mut self.0 {
            Source::Empty => run(File::open("/dev/null")?.into()),
            Source::File { file, start } => {
                file.seek(SeekFrom::Start(*start))?;
                run(file.try_clone()?.into())
            }
            Source::Stream { stream, spool } => std::thread::scope(|scope| {
                let (reader, writer) = io::pipe()?;
                let feeder = scope.spawn(|| replay(stream, spool, writer));
                let outcome = run(reader.into());
                match feeder.join().expect("the feeder does not panic") {
                    Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                        Err(error).context("cannot keep standard input for the next run; redirect it from a file")
                    }
                    _ => outcome,
                }
            }),
        }
    }
}

/// Writes what earlier runs read, then more of the stream, until that ends or the run closes the pipe.
fn replay(stream: &mut File, spool: &mut File, mut pipe: PipeWriter) -> io::Result<()> {
    spool.rewind()?;
    let mut buffer = vec![0; 64 << 10];
    loop {
        let mut length = spool.read(&mut buffer)?;
        if length == 0 {
            let mut ends =
                [PollFd::new(stream.as_fd(), PollFlags::POLLIN), PollFd::new(pipe.as_fd(), PollFlags::empty())];
            match poll(&mut ends, PollTimeout::NONE) {
                Err(nix::Error::EINTR) => continue,
                outcome => outcome?,
            };
            if ends[1].any() == Some(true) {
                return Ok(());
            }
            length = stream.read(&mut buffer)?;
            if length == 0 {
                return Ok(());
            }
            spool.write_all(&buffer[..length])?;
        }
        pipe.write_all(&buffer[..length])?;
    }
}
