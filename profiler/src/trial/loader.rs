//! Asking the dynamic loader whether a library can be preloaded. A preload that fails only prints a warning, and the
//! program goes on without it.

use crate::host::text::printable;
use anyhow::{Context, Result, bail, ensure};
use object::{Object, ObjectSymbol};
use std::{
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

/// The absolute path of `library`, if preloading it replaces `malloc`.
pub(super) fn preloadable(library: &Path) -> Result<PathBuf> {
    let bare = library.parent() == Some(Path::new("")) && !library.exists();
    let path = if bare { look_up(library)? } else { std::path::absolute(library)? };
    ensure!(path.is_file(), "there is no such file; name a shared library such as libjemalloc.so.2");
    ensure_nameable(&path)?;
    ensure!(defines_malloc(&path)?, "it does not define malloc; name a build that replaces the C allocator");
    let listing = list_objects(&path)?;
    let complains = |line: &&str| {
        ["cannot be preloaded", "not found", "undefined symbol", "error while loading"].iter().any(|w| line.contains(w))
    };
    if let Some(complaint) = listing.lines().find(complains) {
        bail!("the dynamic loader says: {}", printable(complaint.trim()));
    }
    Ok(path)
}

/// Where the loader finds a library of this file name.
pub(super) fn look_up(name: &Path) -> Result<PathBuf> {
    let lead = format!("{} => ", name.display());
    let listing = list_objects(name)?;
    let found = listing.lines().find_map(|line| line.trim().strip_prefix(&lead)?.rsplit_once(" (0x"));
    let (path, _) = found.context("it is neither in this folder nor installed; give its path")?;
    Ok(std::path::absolute(path)?)
}

/// The allocator that this process's `LD_PRELOAD` passes on to every command, if there is one.
pub(super) fn inherited_allocator() -> Option<String> {
    let list = std::env::var("LD_PRELOAD").ok()?;
    list.split([' ', ':']).find(|name| !name.is_empty() && preloadable(Path::new(name)).is_ok()).map(String::from)
}

pub(super) fn ensure_nameable(path: &Path) -> Result<()> {
    ensure!(
        !path.as_os_str().as_bytes().iter().any(|byte| b" :".contains(byte)),
        "LD_PRELOAD cannot hold a path with a space or a colon; copy the library to a plainer path"
    );
    Ok(())
}

fn defines_malloc(path: &Path) -> Result<bool> {
    let contents = object::ReadCache::new(std::fs::File::open(path)?);
    let file = object::File::parse(&contents).ok().context("it is not a shared library; name a .so file")?;
    Ok(file.dynamic_symbols().any(|symbol| !symbol.is_undefined() && symbol.name() == Ok("malloc")))
}

/// What `ldd -r` would print for the shell with `library` preloaded. None of the library's constructors runs.
fn list_objects(library: &Path) -> Result<String> {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", ":"]).stdin(Stdio::null()).env("LD_PRELOAD", library);
    shell.envs(["LD_TRACE_LOADED_OBJECTS", "LD_WARN", "LD_BIND_NOW"].map(|name| (name, "1")));
    let output = shell.output().context("cannot start /bin/sh to try it")?;
    ensure!(output.status.code().is_some(), "the dynamic loader crashes on it; the file may be cut short");
    Ok(String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).into_owned())
}
