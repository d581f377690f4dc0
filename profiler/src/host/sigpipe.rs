//! Rust ignores SIGPIPE before `main`, and gives every command the default action. A service that systemd starts with
//! the signal ignored would then die of it under heapfit, so the inherited action is noted earlier still.

use std::{
    os::unix::process::CommandExt,
    process::Command,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

static IGNORED: AtomicBool = AtomicBool::new(false);

#[used]
#[unsafe(link_section = ".init_array")]
static NOTE: extern "C" fn() = note;

extern "C" fn note() {
    // SAFETY: ignoring a signal runs no code, and the Rust runtime is about to do the same.
    IGNORED.store(unsafe { libc::signal(libc::SIGPIPE, libc::SIG_IGN) } == libc::SIG_IGN, Relaxed);
}

/// Makes `command` start with SIGPIPE ignored, if heapfit did.
pub(crate) fn inherit_in(command: &mut Command) {
    if IGNORED.load(Relaxed) {
        // SAFETY: the closure makes one async-signal-safe call.
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGPIPE, libc::SIG_IGN);
                Ok(())
            })
        };
    }
}
