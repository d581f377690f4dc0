//! Signals that reach heapfit while it records. None of them ends it before the profile is saved.

use anyhow::Result;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};

const CAUGHT: [Signal; 6] =
    [Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT, Signal::SIGTERM, Signal::SIGUSR1, Signal::SIGUSR2];

static RECIPIENT: AtomicI32 = AtomicI32::new(0);
static UNDELIVERED: AtomicI32 = AtomicI32::new(0);
static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Catches signals until it is dropped. There is one at a time.
pub(crate) struct Signals {
    before: Vec<(Signal, SigAction)>,
}

impl Signals {
    pub fn catch() -> Result<Self> {
        UNDELIVERED.store(0, SeqCst);
        INTERRUPTED.store(false, SeqCst);
        let action = SigAction::new(SigHandler::SigAction(handle), SaFlags::SA_RESTART, SigSet::empty());
        let mut signals = Self { before: Vec::new() };
        for signal in CAUGHT {
            // SAFETY: the handler uses only atomics and async-signal-safe calls.
            let before = unsafe { sigaction(signal, &action) }?;
            signals.before.push((signal, before));
            if signal == Signal::SIGHUP && matches!(before.handler(), SigHandler::SigIgn) {
                // SAFETY: ignoring a signal runs no code. Under `nohup`, a recording outlasts the terminal.
                unsafe { sigaction(signal, &before) }?;
            }
        }
        Ok(signals)
    }

    /// Makes `command` start with the signals that heapfit's own parent ignores still ignored, as under `nohup`.
    pub fn keep_ignored_in(&self, command: &mut std::process::Command) {
        let before = self.before.clone();
        let restore = move || {
            for (signal, action) in before.iter().filter(|(_, action)| matches!(action.handler(), SigHandler::SigIgn)) {
                // SAFETY: ignoring a signal runs no code.
                unsafe { sigaction(*signal, action) }?;
            }
            Ok(())
        };
        // SAFETY: the closure only calls sigaction, which is async-signal-safe.
        unsafe { std::os::unix::process::CommandExt::pre_exec(command, restore) };
    }

    /// Passes signals on to a launched command, and one that came before it started.
    pub fn forward_to(&self, process: u32) {
        RECIPIENT.store(process as i32, SeqCst);
        if let Ok(signal) = Signal::try_from(UNDELIVERED.swap(0, SeqCst)) {
            let _ = nix::sys::signal::kill(nix::unistd::Pid::from_raw(process as i32), signal);
        }
    }

    /// To be called once the command has ended, since its process id may then be given to another.
    pub fn stop_forwarding(&self) {
        RECIPIENT.store(0, SeqCst);
    }

    /// Whether a signal has asked heapfit to end.
    pub fn interrupted(&self) -> bool {
        INTERRUPTED.load(SeqCst)
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        self.stop_forwarding();
        for (signal, action) in &self.before {
            // SAFETY: this is the action that was in force before.
            let _ = unsafe { sigaction(*signal, action) };
        }
    }
}

extern "C" fn handle(signal: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    let errno = nix::errno::Errno::last_raw();
    if !matches!(signal, libc::SIGUSR1 | libc::SIGUSR2) {
        INTERRUPTED.store(true, SeqCst);
    }
    // SAFETY: the kernel passes a valid `siginfo_t` to a handler that was installed with SA_SIGINFO.
    let from_keyboard = matches!(signal, libc::SIGINT | libc::SIGQUIT) && unsafe { (*info).si_code } == libc::SI_KERNEL;
    match RECIPIENT.load(SeqCst) {
        0 => UNDELIVERED.store(signal, SeqCst),
        // The terminal has sent it to the whole foreground group, and so to the command already.
        _ if from_keyboard => {}
        // SAFETY: kill is async-signal-safe and touches no memory.
        process => _ = unsafe { libc::kill(process, signal) },
    }
    nix::errno::Errno::set_raw(errno);
}
