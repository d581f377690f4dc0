//! What heapfit and its tracer process say to each other.

use crate::capture::{allocators::Instruction, observer::Change};
use nix::{
    poll::{PollFd, PollFlags, ppoll},
    sys::socket::{MsgFlags, recv, send},
};
use serde::{Deserialize, Serialize, Serializer};
use std::{
    io,
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        unix::net::UnixStream,
    },
    time::Duration,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Breakpoint {
    pub address: u64,
    pub probe: u64,
    pub instruction: Instruction,
}

/// From heapfit. The end of the stream is the order to leave.
#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    /// Answers a change, other than an exit, with all the breakpoints that the process should have now.
    Release(Vec<Breakpoint>),
    /// Switches the allocators' breakpoints on or off.
    Switch(bool),
}

/// From the tracer.
#[derive(Debug, Serialize, Deserialize)]
pub enum Notice<'a> {
    /// The first notice: how the attempt to trace went, as an `errno`.
    Seized(i32),
    /// A record and its stack bytes.
    Hit(#[serde(serialize_with = "in_one_piece")] &'a [u8]),
    /// The thread that made the change stands still until the answer comes.
    Changed(u32, Change),
    Switched,
    Warning(&'a str),
}

fn in_one_piece<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

/// One end of a stream of messages, each after its length.
pub struct Channel {
    socket: UnixStream,
    inbox: Vec<u8>,
    taken: usize,
    outbox: Vec<u8>,
    /// The other end will say no more.
    pub ended: bool,
}

impl Channel {
    pub fn new(socket: UnixStream) -> Self {
        Self { socket, inbox: Vec::new(), taken: 0, outbox: Vec::new(), ended: false }
    }

    pub fn post(&mut self, message: &impl Serialize) {
        let start = self.outbox.len();
        self.outbox.extend([0; 4]);
        self.outbox = postcard::to_extend(message, std::mem::take(&mut self.outbox)).expect("a vector has room");
        let length = (self.outbox.len() - start - 4) as u32;
        self.outbox[start..start + 4].copy_from_slice(&length.to_ne_bytes());
    }

    pub fn unsent(&self) -> usize {
        self.outbox.len()
    }

    /// What cannot be sent is dropped: the other end is gone, as the next read will show.
    pub fn flush(&mut self) {
        let mut rest = &self.outbox[..];
        while !rest.is_empty() {
            match send(self.socket.as_raw_fd(), rest, MsgFlags::MSG_NOSIGNAL) {
                Ok(sent) => rest = &rest[sent..],
                Err(nix::Error::EINTR) => {}
                Err(_) => break,
            }
        }
        self.outbox.clear();
    }

    /// Reads what has come, after waiting at most so long for it or for `other` to become readable.
    pub fn receive(&mut self, wait: Duration, other: Option<BorrowedFd<'_>>) {
        let sources = Some(self.socket.as_fd()).filter(|_| !self.ended).into_iter().chain(other);
        let mut sources: Vec<_> = sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        let ready = ppoll(&mut sources, Some(wait.into()), None).is_ok();
        if self.ended || !ready || sources[0].any() == Some(false) {
            return;
        }
        self.inbox.drain(..std::mem::take(&mut self.taken));
        let mut bytes = [0; 1 << 16];
        match recv(self.socket.as_raw_fd(), &mut bytes, MsgFlags::MSG_DONTWAIT) {
            Err(nix::Error::EAGAIN | nix::Error::EINTR) => {}
            Ok(0) | Err(_) => self.ended = true,
            Ok(length) => self.inbox.extend_from_slice(&bytes[..length]),
        }
    }

    fn next_length(&self) -> Option<usize> {
        let (length, rest) = self.inbox[self.taken..].split_first_chunk()?;
        Some(u32::from_ne_bytes(*length) as usize).filter(|&length| length <= rest.len())
    }

    pub fn has_message(&self) -> bool {
        self.next_length().is_some()
    }

    /// The next message that has been read whole.
    pub fn take<'a, Message: Deserialize<'a>>(&'a mut self) -> Option<Message> {
        let (start, length) = (self.taken + 4, self.next_length()?);
        self.taken = start + length;
        postcard::from_bytes(&self.inbox[start..self.taken]).ok()
    }

    pub fn close(&self) -> io::Result<()> {
        self.socket.shutdown(std::net::Shutdown::Write)
    }
}
