//! Reading a config from a file, as the runtime does.

use super::text::printable;
use anyhow::{Context, Result, anyhow};
use heapfit_config::{Config, limits::MAX_FILE_BYTES};
use std::{fs::File, io::Read, path::Path};

/// An error names the file, the line, the cause and the remedy.
pub(crate) fn load(path: &Path) -> Result<Config> {
    let name = printable(&path.to_string_lossy());
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("{name}: cannot read the config (check its path and permissions)"))?;
    heapfit_config::parse(&bytes).map_err(|error| anyhow!("{}", error.in_file(name)))
}
