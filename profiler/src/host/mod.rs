//! What every layer needs from the machine: safe file writes, the embedded libraries, and text that is safe to show.

pub(crate) mod config_file;
pub(crate) mod executable;
pub mod files;
pub(crate) mod isolation;
pub mod libraries;
pub(crate) mod sigpipe;
pub(crate) mod sites;
pub(crate) mod switches;
pub mod text;
