//! What the program itself says about its memory: `mallopt` and glibc's variables for it, `mlockall`, and resource limits.

use super::state::Process;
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
    pub(super) fn set_parameter(&self, parameter: c_int, value: usize) {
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
    pub(super) fn follow_limits(&mut self) {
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
