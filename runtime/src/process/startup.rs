//! Reading the config and bringing the allocator up, at the library's constructor or the first call if that is earlier.

use super::{
    background,
    contexts::Contexts,
    fork,
    quarantine::Quarantine,
    role::{self, Role},
    sites::Sites,
    state::{PROCESS, Process},
    stats::Stats,
    system,
    tables::{CLASS_TABLE, MAP},
    thread,
};
use crate::{
    os::{
        self, Errno,
        environment::Variable,
        files::{self, File},
        text::{Printable, say},
    },
    slabs::{LARGEST_CLASS, Rights, Shared},
    spans::Meta,
    sync::Lock,
};
use alloc::{format, string::String, vec, vec::Vec};
use core::{
    ffi::CStr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use heapfit_config::{Config, Fallback, limits::MAX_FILE_BYTES};

/// The exit status for a broken config under `HEAPFIT_STRICT`: `EX_CONFIG` of `sysexits.h`.
const BAD_CONFIG: usize = 78;

/// `None` if the runtime will never serve this process, if there is no memory to start with, and for calls that start-up
/// itself causes. No second thread can exist before the first call has returned, since making one allocates.
#[inline]
pub(super) fn process() -> Option<&'static Process> {
    PROCESS.get().or_else(|| role::may_serve().then(bring_up)?)
}

#[cold]
#[inline(never)]
fn bring_up() -> Option<&'static Process> {
    static BEGUN: AtomicBool = AtomicBool::new(false);
    if BEGUN.swap(true, Relaxed) || !role::may_serve() {
        return None;
    }
    let variable = Variable::find("HEAPFIT_CONFIG");
    let loaded = variable.as_ref().and_then(|variable| load(variable.value));
    let is_broken = loaded.is_none();
    let config = loaded.unwrap_or_default();
    let shared = Shared::new(&config, &MAP, &CLASS_TABLE)?;
    let (sites, contexts, quarantine, stats) = {
        let meta = &mut shared.spans.ledger.lock().meta;
        match variable {
            // The fault has been reported, and every child would report it again.
            Some(variable) if is_broken => variable.rename("HEAPFIT_FAULTY"),
            Some(variable) => drop(anchor(variable, meta)),
            None => {}
        }
        (
            Sites::new(&config, &shared.classes, meta),
            Contexts::new(&config, &shared.classes, meta),
            if config.debug { Some(Lock::new(Quarantine::new(meta)?)) } else { None },
            if Variable::is_on("HEAPFIT_STATS") { Stats::new(&shared.classes, meta) } else { None },
        )
    };
    let falls_back = config.fallback == Fallback::System && !config.debug && system::look_up();
    let (prefault_large, grow_by) = (config.prefault_large as usize, config.grow_by as usize);
    let rights = match (shared.classes.sited().next(), &contexts) {
        // Every call has to take the general path.
        _ if quarantine.is_some() || stats.is_some() => Rights::default(),
        (Some(_), _) => Rights { sited_limit: LARGEST_CLASS + 1, frees: true, ..Rights::default() },
        (_, Some(_)) => Rights { context_limit: LARGEST_CLASS + 1, frees: true, ..Rights::default() },
        _ => Rights { plain_limit: LARGEST_CLASS + 1, frees: true, ..Rights::default() },
    };
    let process = Process { shared, sites, contexts, rights, quarantine, stats, prefault_large, grow_by, falls_back };
    // SAFETY: `BEGUN` lets one call through.
    let process = unsafe { PROCESS.set(process) };
    process.read_terms();
    if config.background_thread {
        background::allow();
    }
    thread::create_key();
    fork::register_handlers();
    Some(process)
}

fn load(path: &CStr) -> Option<Config> {
    let name = format!("{}", Printable(path.to_bytes()));
    let outcome = read(path)
        .map_err(|errno| {
            format!("{name}: {}; set HEAPFIT_CONFIG to the path of a config that this user can read", explain(errno))
        })
        .and_then(|bytes| heapfit_config::parse(&bytes).map_err(|error| format!("{}", error.in_file(&name))));
    let report = |problem: String| {
        if Variable::is_on("HEAPFIT_STRICT") {
            say(format_args!("{problem}; stopping, as HEAPFIT_STRICT is set"));
            // SAFETY: ends the process before it has done anything.
            let _ = unsafe { os::call(libc::SYS_exit_group, [BAD_CONFIG]) };
        }
        say(format_args!("{problem}; running on defaults"));
    };
    outcome.map_err(report).ok()
}

/// The file, or enough of it for the reader to see that it is too long.
fn read(path: &CStr) -> Result<Vec<u8>, Errno> {
    let file = File::open(path)?;
    let mut bytes = vec![0; 4096];
    let mut length = 0;
    loop {
        length += file.read(&mut bytes[length..])?;
        if length < bytes.len() || length > MAX_FILE_BYTES {
            bytes.truncate(length);
            return Ok(bytes);
        }
        bytes.resize((2 * length).min(MAX_FILE_BYTES + 1), 0);
    }
}

/// `strerror` may allocate, and the C library may not be ready for it.
fn explain(errno: Errno) -> String {
    match errno.0 {
        libc::ENOENT | libc::ENOTDIR => "no such file".into(),
        libc::EACCES => "permission denied".into(),
        libc::EISDIR => "is a directory".into(),
        number => format!("cannot be read (errno {number})"),
    }
}

/// Makes a relative path absolute in the environment, for children that start in another directory.
fn anchor(variable: Variable, meta: &mut Meta) -> Option<()> {
    let path = Some(variable.value.to_bytes()).filter(|path| !path.starts_with(b"/"))?;
    let mut buffer = vec![0; libc::PATH_MAX as usize];
    let entry = [b"HEAPFIT_CONFIG=", files::working_directory(&mut buffer)?, b"/", path, b"\0"].concat();
    // The entry has to be writable: bash, for one, edits its environment's strings in place.
    variable.replace(meta.keep(entry.into_iter())?);
    Some(())
}

/// For the library's constructor. Rust's global allocator is not used after this.
pub fn start() {
    bring_up();
    if !role::may_serve() {
        explain_absence(Variable::is_on("HEAPFIT_STATS"));
    }
}

pub(super) fn explain_absence(is_wanted: bool) {
    if let Some(excuse) = Role::current().excuse().filter(|_| is_wanted) {
        say(format_args!("no statistics: the runtime stands aside, since {excuse}"));
    }
}
