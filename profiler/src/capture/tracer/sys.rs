//! The ptrace calls that nix lacks, or cannot make with real-time signals.

use super::arch::TRAP_CODE;
use nix::{
    errno::Errno,
    sys::ptrace::{self, Options},
    unistd::Pid,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Ended,
    /// The thread is about to receive this signal.
    Signal(i32),
    /// It has made this thread or process.
    Spawned(Pid),
    /// It had this id before `exec` gave it the process's.
    Executed(Pid),
    /// Job control has stopped it.
    Suspended,
    /// It is new, was interrupted, or was continued.
    Other,
}

#[derive(Clone, Copy, Debug)]
pub enum Resume {
    /// With this signal, or zero.
    Run(i32),
    /// Stay suspended, but report `SIGCONT`.
    Listen,
    Detach(i32),
}

/// Traces the thread and whatever it spawns, without stopping it.
pub fn seize(thread: Pid) -> nix::Result<()> {
    let spawns = Options::PTRACE_O_TRACEFORK | Options::PTRACE_O_TRACEVFORK | Options::PTRACE_O_TRACECLONE;
    ptrace::seize(thread, spawns | Options::PTRACE_O_TRACEEXEC)
}

/// A stop that has not been dealt with.
pub fn next_stop() -> Option<(Pid, Stop)> {
    let mut status = 0;
    // SAFETY: `status` outlives the call.
    let thread = unsafe { libc::waitpid(-1, &raw mut status, libc::__WALL | libc::WNOHANG) };
    let thread = (thread > 0).then(|| Pid::from_raw(thread))?;
    let other = || ptrace::getevent(thread).map(|id| Pid::from_raw(id as i32));
    let stop = match (status >> 16, libc::WSTOPSIG(status)) {
        _ if !libc::WIFSTOPPED(status) => Ok(Stop::Ended),
        (0, signal) => Ok(Stop::Signal(signal)),
        (libc::PTRACE_EVENT_EXEC, _) => other().map(Stop::Executed),
        (libc::PTRACE_EVENT_STOP, libc::SIGTRAP) => Ok(Stop::Other),
        (libc::PTRACE_EVENT_STOP, _) => Ok(Stop::Suspended),
        _ => other().map(Stop::Spawned),
    };
    Some((thread, stop.unwrap_or(Stop::Other)))
}

/// Fails only for a thread that was killed meanwhile, and its end is reported next.
pub fn resume(thread: Pid, how: Resume) {
    let (request, signal) = match how {
        Resume::Run(signal) => (libc::PTRACE_CONT, signal),
        Resume::Listen => (libc::PTRACE_LISTEN, 0),
        Resume::Detach(signal) => (libc::PTRACE_DETACH, signal),
    };
    // SAFETY: these requests read and write no memory.
    unsafe { libc::ptrace(request, thread.as_raw(), 0usize, signal as usize) };
}

/// Whether the `SIGTRAP` at which the thread stands came from a breakpoint instruction, and not from `kill`.
pub fn trapped(thread: Pid) -> bool {
    ptrace::getsiginfo(thread).is_ok_and(|signal| signal.si_code == TRAP_CODE)
}

pub fn errno(result: nix::Result<()>) -> i32 {
    result.err().map_or(0, |error: Errno| error as i32)
}
