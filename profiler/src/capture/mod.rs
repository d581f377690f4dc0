//! Watching a program allocate. Every back end yields the same stream of events.
//!
//! `preload` stands alone. `ebpf` and `ptrace` both place probes where `allocators` says, and hand the hits to an
//! `observer`, while a `session` switches them on and off within the `budget`.

mod allocators;
mod budget;
mod calls;
pub(crate) mod checkup;
mod ebpf;
mod estimate;
pub mod event;
pub mod launch;
mod limits;
mod maps;
mod observer;
pub mod preload;
pub(crate) mod procfs;
mod ptrace;
mod queue;
mod recording;
mod request;
pub(crate) mod residency;
mod rights;
mod session;
pub(crate) mod signals;
mod tracer;

pub use budget::Budget;
pub(crate) use recording::record;

pub use request::Backend;
pub(crate) use request::{Options, Target, Variant};
