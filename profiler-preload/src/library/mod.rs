//! The library itself.
//!
//! It runs inside other people's processes, so it allocates nothing, takes no lock, never calls the loader, starts no
//! thread, keeps no descriptor open and leaves `errno` alone. Once connected, its only system call is a sleep while the
//! ring is full.

// Each module imports only those in its own group or above it.
#[macro_use]
mod arch;
mod confinement;
mod followed;
mod next;
mod thread;

mod connect;
mod sampling;
mod stacks;
mod writer;

mod recorder;

mod malloc;
mod operators;
mod process;
mod strings;

#[link(name = "c")]
unsafe extern "C" {}

heapfit_interpose::define_memory_functions!();

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    // SAFETY: abort has no preconditions.
    unsafe { libc::abort() }
}

/// Connects at start-up, so that a program that never allocates is seen too.
#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn start() {
        drop(recorder::Recorder::enter());
    }
    start
};

#[used]
#[unsafe(link_section = ".fini_array")]
static DESTRUCTOR: extern "C" fn() = {
    extern "C" fn end() {
        recorder::announce_end();
    }
    end
};
