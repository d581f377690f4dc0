//! All calls of the OS and the C library.
//!
//! System calls are made directly. Another preloaded library may wrap `mmap`, `open` or `getenv` in code that
//! allocates, and `free` has to leave `errno` alone.

pub(crate) mod arch;
pub(crate) mod barrier;
pub(crate) mod cgroup;
mod clock;
pub(crate) mod environment;
pub(crate) mod files;
pub(crate) mod helper;
pub mod linker;
pub mod pages;
mod syscall;
pub(crate) mod text;
pub(crate) mod threads;

pub use clock::CpuClock;
pub(crate) use clock::{milliseconds, nap, wait, wake};
pub use environment::variable;
pub use files::enter_sandbox;
pub use text::{fatal, say};

pub use syscall::Errno;
pub(crate) use syscall::call;
