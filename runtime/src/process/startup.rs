//! Reading the config and bringing the allocator up, at the library's constructor or the first call if that is earlier.

use super::{CLASS_TABLE, MAP, PROCESS, Process, debug, sites::Sites, stats::Stats, system, thread};
use crate::{
    os::{
        self, Errno,
        environment::Variable,
        files::{self, File},
        linker::ModuleFinder,
        text::{Printable, say},
    },
    slabs::Shared,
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

/// `None` only if there is no memory to start with. No second thread can exist before the first call has returned,
/// since making one allocates.
#[inline]
pub(super) fn process() -> Option<&'static Process> {
    PROCESS.get().or_else(bring_up)
}

#[cold]
#[inline(never)]
fn bring_up() -> Option<&'static Process> {
    static BEGUN: AtomicBool = AtomicBool::new(false);
    if BEGUN.swap(true, Relaxed) {
        return None;
    }
    let variable = Variable::find("HEAPFIT_CONFIG");
    let loaded = variable.as_ref().and_then(|variable| load(variable.value));
    let is_broken = loaded.is_none();
    let config = loaded.unwrap_or_default();
    let shared = Shared::new(&config, &MAP, &CLASS_TABLE)?;
    let (sites, quarantine, stats) = {
        let meta = &mut shared.central.lock().spans.meta;
        match variable {
            // The fault has been reported, and every child would report it again.
            Some(variable) if is_broken => drop(pass_to_children(variable, &[], meta)),
            Some(variable) => drop(anchor(variable, meta)),
            None => {}
        }
        (
            Sites::new(&config, &shared.classes, meta),
            if config.debug { Some(Lock::new(debug::Quarantine::new(meta)?)) } else { None },
            if Variable::is_on("HEAPFIT_STATS") { Stats::new(&shared.classes, meta) } else { None },
        )
    };
    let wants_fallback = config.fallback == Fallback::System && !config.debug;
    let prefault_large = config.prefault_large as usize;
    let process = Process {
        shared,
        sites,
        quarantine,
        stats,
        prefault_large,
        wants_fallback,
        falls_back: AtomicBool::new(false),
    };
    // SAFETY: `BEGUN` lets one call through.
    let process = unsafe { PROCESS.set(process) };
    thread::register_hooks();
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
    pass_to_children(variable, &[files::working_directory(&mut buffer)?, b"/", path].concat(), meta)
}

/// The entry has to be writable: bash, for one, edits its environment's strings in place.
fn pass_to_children(variable: Variable, path: &[u8], meta: &mut Meta) -> Option<()> {
    variable.replace(meta.keep([b"HEAPFIT_CONFIG=", path, b"\0"].concat().into_iter())?);
    Some(())
}

/// For the library's constructor. It also does what needs the dynamic linker, which may itself be the first caller of
/// `malloc`. Rust's global allocator is not used after this.
pub fn start() {
    // The write comes first: a read would cost the untouched page of these statics a fault of its own.
    let Some(process) = bring_up().or_else(|| PROCESS.get()) else { return };
    if let Some(sites) = &process.sites {
        sites.finder.set(ModuleFinder::new());
    }
    process.falls_back.store(process.wants_fallback && system::look_up(), Relaxed);
}

/// For the library's destructor. The allocator keeps working afterwards.
pub fn finish() {
    let Some(process) = PROCESS.get() else { return };
    if let Some(quarantine) = &process.quarantine {
        debug::empty_quarantine(process, quarantine);
    }
    if let Some(stats) = &process.stats {
        stats.print(process);
    }
}
