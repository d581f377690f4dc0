//! The one allocator of a process. `libheapfit.so` gives these functions their C and C++ names.
//!
//! Each module imports only those in its own group or above it.

// What needs no running allocator.
mod caller;
mod local;
mod role;
mod system;
mod tables;

// The allocator's parts, and the whole.
mod contexts;
mod quarantine;
mod sites;
mod state;
mod stats;

// Its threads and processes.
mod background;
mod fork;
mod startup;
mod terms;
mod thread;

// The paths of a call.
mod debug;
mod fast;
mod general;
mod release;

// The other entries.
mod adjust;
mod binding;
mod introspect;
#[cfg(target_arch = "x86_64")]
pub mod layout;

pub use adjust::{
    forget_sites, has_site_pools_in, note_limit, set_locked, set_map_threshold, set_parameter, set_retain,
};
pub use background::{interrupt_background_thread, without_background_thread};
pub use binding::{free_either, prepare_to_load, realloc_either};
pub use caller::Caller;
pub use fast::{allocate_aligned, calloc, free, malloc, realloc};
pub use fork::register_handlers as register_fork_handlers;
pub use general::usable_size;
pub use introspect::{Usage, finish, print_usage, trim, usage};
pub use role::serves;
pub use startup::start;
pub use tables::{CLASS_TABLE, MAP};
