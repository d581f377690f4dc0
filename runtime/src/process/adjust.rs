//! The program's calls that change how the allocator has to work.

use super::{role, startup, state::PROCESS, system};
use crate::spans::Terms;
use core::ffi::c_int;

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

/// Forgets the call sites that were identified, because a module may have been unloaded and another may take its addresses.
pub fn forget_sites() {
    PROCESS.get().and_then(|process| process.sites.as_ref()).inspect(|sites| sites.forget());
}

/// Whether the config has pools for call sites, and names a module of this path's file name.
pub fn has_site_pools_in(path: &[u8]) -> bool {
    let process = PROCESS.get().filter(|process| process.shared.classes.sited().next().is_some());
    process.and_then(|process| process.sites.as_ref()).is_some_and(|sites| sites.names(path))
}
