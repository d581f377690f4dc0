//! What a preloaded library needs to stand in for other libraries' functions. It serves the runtime and the recorder,
//! and is no interface for other programs.
//!
//! Nothing here calls the dynamic loader. `dlsym` and its kin wait for a lock that `dlopen` holds while constructors
//! run, replace the message that `dlerror` has yet to give, and allocate. So this crate reads the modules' symbol tables
//! itself, which works under glibc and musl alike.
#![no_std]
#![doc(hidden)]

pub mod arch;
mod environment;
mod module;
mod symbol;

pub use environment::environment;
pub use module::{Entry, Module};
pub use symbol::{Symbol, bind_memory_functions};
