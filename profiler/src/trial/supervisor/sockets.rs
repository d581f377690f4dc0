//! Whether a server takes connections yet.

use crate::trial::Ready;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, socket};
use std::{
    collections::HashSet,
    fs,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpStream},
    os::fd::AsRawFd,
    time::Duration,
};

/// Whether anything accepts a connection there. A command is no socket.
pub(super) fn answers(ready: &Ready) -> bool {
    match ready {
        Ready::Tcp(port) => [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()]
            .into_iter()
            .any(|host| TcpStream::connect_timeout(&(host, *port).into(), Duration::from_millis(200)).is_ok()),
        Ready::Unix(path) => {
            let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
            let client = socket(AddressFamily::Unix, SockType::Stream, flags, None);
            client.and_then(|client| connect(client.as_raw_fd(), &UnixAddr::new(path)?)).is_ok()
        }
        Ready::Command(_) => false,
    }
}

/// Whether any of the processes has a listening socket.
pub(super) fn any_listens(processes: &[u32]) -> bool {
    let mut listening = HashSet::new();
    // Each table, the column and value that mark a listener, and the column of the inode.
    for (table, mark, listens, inode) in [("tcp", 3, "0A", 9), ("tcp6", 3, "0A", 9), ("unix", 3, "00010000", 6)] {
        for line in String::from_utf8_lossy(&fs::read(format!("/proc/net/{table}")).unwrap_or_default()).lines() {
            let columns: Vec<&str> = line.split_whitespace().collect();
            if columns.get(mark) == Some(&listens) {
                listening.extend(columns.get(inode).map(|inode| format!("socket:[{inode}]")));
            }
        }
    }
    let descriptors = processes.iter().filter_map(|pid| fs::read_dir(format!("/proc/{pid}/fd")).ok()).flatten();
    let mut targets = descriptors.filter_map(|descriptor| fs::read_link(descriptor.ok()?.path()).ok());
    targets.any(|target| target.to_str().is_some_and(|target| listening.contains(target)))
}
