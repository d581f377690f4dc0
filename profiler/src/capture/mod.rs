//! Watching a program allocate. Every back end yields the same stream of events.

pub mod event;
pub mod launch;
mod maps;
pub mod preload;
pub(crate) mod signals;
