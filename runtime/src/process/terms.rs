//! What the program itself says about its memory: `mallopt` and glibc's variables for it, `mlockall`, and resource limits.

use super::{PROCESS, Process, role, startup, system};
use crate::{
    os::{self, environment::Variable},
    spans::Terms,
};
use core::ffi::c_int;

/// For each parameter of `mallopt` that has a counterpart here, the variable and the tunable that set it too.
const PARAMETERS: [(c_int, &str, &[u8]); 3] = [
    (libc::M_TRIM_THRESHOLD, "MALLOC_TRIM_THRESHOLD_", b"glibc.malloc.trim_threshold="),
    (libc::M_MMAP_THRESHOLD, "MALLOC_MMAP_THRESHOLD_", b"glibc.malloc.mmap_threshold="),
    (libc::M_MMAP_MAX, "MALLOC_MMAP_MAX_", b"glibc.malloc.mmap_max="),
];

impl Process {
    fn set_parameter(&self, parameter: c_int, value: usize) {
        match parameter {
            libc::M_TRIM_THRESHOLD => self.shared.amend(|terms| (terms.retain, terms.floor) = (value, value)),
            libc::M_MMAP_THRESHOLD => self.shared.spans.set_map_threshold(value),
            libc::M_MMAP_MAX => self.shared.spans.ledger.lock().limit_mappings(value),
            _ => {}
        }
    }

    /// For start-up.
    pub(super) fn read_terms(&self) {
        let tunables = Variable::find("GLIBC_TUNABLES").map_or(&[][..], |variable| variable.value.to_bytes());
        for (parameter, variable, tunable) in PARAMETERS {
            let tuned = tunables.rsplit(|&byte| byte == b':').find_map(|setting| setting.strip_prefix(tunable));
            if let Some(value) = tuned.or_else(|| Some(Variable::find(variable)?.value.to_bytes())).and_then(number) {
                self.set_parameter(parameter, value);
            }
        }
        self.shared.amend(Terms::follow_limits);
    }
}

impl Terms {
    fn follow_limits(&mut self) {
        if !os::files::is_sandboxed() {
            self.address_limit = address_limit(self.is_locked);
        }
    }
}

fn address_limit(is_locked: bool) -> usize {
    let limit = |resource| {
        let mut limits = [u64::MAX; 2];
        // SAFETY: the kernel fills in the two numbers, and changes nothing.
        let _ = unsafe { os::call(libc::SYS_prlimit64, [0, resource as usize, 0, limits.as_mut_ptr() as usize]) };
        limits[0] as usize
    };
    let for_locks = if is_locked && !may_lock_any_amount() { limit(libc::RLIMIT_MEMLOCK) } else { usize::MAX };
    limit(libc::RLIMIT_AS).min(limit(libc::RLIMIT_DATA)).min(for_locks)
}

fn may_lock_any_amount() -> bool {
    const VERSION_3: u32 = 0x2008_0522;
    const CAP_IPC_LOCK: u32 = 14;
    let (mut header, mut sets) = ([VERSION_3, 0], [0u32; 6]);
    // SAFETY: that version's header and sets have these sizes, and the effective set comes first.
    let _ = unsafe { os::call(libc::SYS_capget, [header.as_mut_ptr() as usize, sets.as_mut_ptr() as usize]) };
    sets[0] >> CAP_IPC_LOCK & 1 != 0
}

/// As glibc reads one: with C's prefixes, and wrapping if it is negative.
fn number(text: &[u8]) -> Option<usize> {
    let text = str::from_utf8(text.trim_ascii()).ok()?;
    let (is_negative, digits) = text.strip_prefix('-').map_or((false, text), |rest| (true, rest));
    let hexadecimal = digits.strip_prefix("0x").or_else(|| digits.strip_prefix("0X"));
    let radix = if digits.starts_with('0') { 8 } else { 10 };
    let value = hexadecimal.map_or(usize::from_str_radix(digits, radix), |it| usize::from_str_radix(it, 16)).ok()?;
    Some(if is_negative { value.wrapping_neg() } else { value })
}

/// `mallopt`. A negative value means no limit.
pub fn set_parameter(parameter: c_int, value: c_int) {
    if PROCESS.get().is_some_and(|process| process.falls_back) {
        system::set_parameter(parameter, value);
    }
    startup::process()
        .inspect(|process| process.set_parameter(parameter, usize::try_from(value).unwrap_or(usize::MAX)));
}

/// Keeps this many free bytes however long they go unused, and no more.
pub fn set_retain(bytes: usize) {
    startup::process().inspect(|process| process.set_parameter(libc::M_TRIM_THRESHOLD, bytes));
}

pub fn set_map_threshold(bytes: usize) {
    startup::process().inspect(|process| process.set_parameter(libc::M_MMAP_THRESHOLD, bytes));
}

/// Says whether `mlockall` is, or is about to be, in force. Gives what was said before.
pub fn set_locked(is_locked: bool) -> bool {
    let Some(process) = PROCESS.get().filter(|_| role::serves()) else { return false };
    let mut was_locked = false;
    process.shared.amend(|terms| {
        was_locked = core::mem::replace(&mut terms.is_locked, is_locked);
        terms.follow_limits();
    });
    was_locked
}

/// For after a change to a resource limit.
pub fn note_limit(resource: u32) {
    if matches!(resource, libc::RLIMIT_AS | libc::RLIMIT_DATA | libc::RLIMIT_MEMLOCK) {
        PROCESS.get().inspect(|process| process.shared.amend(Terms::follow_limits));
    }
}
