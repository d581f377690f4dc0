//! The socket at which processes ask for their rings.

use crate::capture::event::ProcessId;
use heapfit_recorder::handshake::{Hello, Invitation, seccomp_filters};
use nix::sys::socket::{ControlMessage, MsgFlags, getsockopt, sendmsg, sockopt::PeerCredentials};
use std::{
    collections::VecDeque,
    fs::{self, File},
    io::{self, IoSlice, Read},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener, UnixStream},
    },
};

/// Connections that have not spoken yet. Past this the oldest is dropped, so strangers cannot use up descriptors.
const MAX_SILENT: usize = 256;

pub struct Listener {
    pub invitation: Invitation,
    listener: UnixListener,
    silent: VecDeque<UnixStream>,
}

/// A process that knew the password, and waits for its ring.
pub struct Visitor {
    pub process: ProcessId,
    pub parent_ring: u64,
    stream: UnixStream,
}

impl Listener {
    pub fn open() -> io::Result<Self> {
        let mut random = [[0; 8]; 3];
        File::open("/dev/urandom")?.read_exact(random.as_flattened_mut())?;
        let [socket, password, countersign] = random.map(u64::from_ne_bytes);
        let seccomp_filters = seccomp_filters(&fs::read("/proc/self/status")?);
        let invitation = Invitation { socket, password, countersign, seccomp_filters };
        let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(invitation.socket_name())?)?;
        listener.set_nonblocking(true)?;
        Ok(Self { invitation, listener, silent: VecDeque::new() })
    }

    /// Those that become readable when `visitors` has something to do.
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.silent.iter().map(AsFd::as_fd).chain([self.listener.as_fd()])
    }

    /// Never waits.
    pub fn visitors(&mut self) -> Vec<Visitor> {
        let arrivals = self.listener.incoming().map_while(Result::ok).take(MAX_SILENT);
        let arrivals = arrivals.filter(|stream| stream.set_nonblocking(true).is_ok());
        let mut visitors = Vec::new();
        for mut stream in std::mem::take(&mut self.silent).into_iter().chain(arrivals) {
            let mut bytes = [0; Hello::BYTES];
            match (stream.read(&mut bytes), Hello::from_bytes(bytes), getsockopt(&stream, PeerCredentials)) {
                (Ok(Hello::BYTES), Hello { password, parent_ring }, Ok(peer))
                    if password == self.invitation.password =>
                {
                    visitors.push(Visitor { process: ProcessId(peer.pid() as u32), parent_ring, stream });
                }
                (Err(error), ..) if error.kind() == io::ErrorKind::WouldBlock => self.silent.push_back(stream),
                _ => {}
            }
        }
        self.silent.drain(..self.silent.len().saturating_sub(MAX_SILENT));
        visitors
    }
}

impl Visitor {
    pub fn send(self, ring: &File, beacon: &File) -> io::Result<()> {
        let rights = [ControlMessage::ScmRights(&[ring.as_raw_fd(), beacon.as_raw_fd()])];
        sendmsg::<()>(self.stream.as_raw_fd(), &[IoSlice::new(&[0])], &rights, MsgFlags::MSG_NOSIGNAL, None)?;
        Ok(())
    }
}
