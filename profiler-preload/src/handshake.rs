//! How a process gets its ring. It connects to heapfit's socket, sends a `Hello`, and is sent the descriptors of the
//! ring and the beacon.
//!
//! The socket has an abstract name, so it can be reached after `chroot` or `setuid` and leaves no file behind. Anyone on
//! the host can connect to such a name, or take it once heapfit has gone, so each side proves itself with a secret.

use core::{ffi::CStr, fmt};

/// The environment variable that holds the `Invitation`.
pub const VARIABLE: &CStr = c"HEAPFIT_RECORDER";

/// As text, its numbers in hexadecimal with colons between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Invitation {
    pub socket: u64,
    /// The process sends this.
    pub password: u64,
    /// heapfit writes this into the ring.
    pub countersign: u64,
    /// heapfit's own seccomp filters. A program that starts under more might be killed for connecting.
    pub seccomp_filters: u64,
}

impl Invitation {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut fields = text.split(|&byte| byte == b':');
        let mut next = || u64::from_str_radix(str::from_utf8(fields.next()?).ok()?, 16).ok();
        Some(Self { socket: next()?, password: next()?, countersign: next()?, seccomp_filters: next()? })
    }

    pub fn socket_name(&self) -> [u8; 24] {
        let mut name = *b"heapfit-0000000000000000";
        for (place, digit) in name.iter_mut().rev().take(16).enumerate() {
            *digit = b"0123456789abcdef"[(self.socket >> (4 * place)) as usize % 16];
        }
        name
    }
}

impl fmt::Display for Invitation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:x}:{:x}:{:x}:{:x}", self.socket, self.password, self.countersign, self.seccomp_filters)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hello {
    pub password: u64,
    /// The number of the ring that the process inherited through `fork`, or zero when it has started a program.
    pub parent_ring: u64,
}

impl Hello {
    pub const BYTES: usize = 16;

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        (u128::from(self.password) << 64 | u128::from(self.parent_ring)).to_ne_bytes()
    }

    pub fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let both = u128::from_ne_bytes(bytes);
        Self { password: (both >> 64) as u64, parent_ring: both as u64 }
    }
}

/// The number of seccomp filters in the text of a `/proc/PID/status`. Before Linux 5.9 it only tells none from some.
pub fn seccomp_filters(status: &[u8]) -> u64 {
    let field = |name: &[u8]| -> Option<u64> {
        let value = status.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(name))?;
        str::from_utf8(value.trim_ascii()).ok()?.parse().ok()
    };
    field(b"Seccomp_filters:").or_else(|| field(b"Seccomp:")).unwrap_or(0)
}
