//! What every layer needs from the machine: safe file writes, the embedded libraries, and text that is safe to show.

pub mod files;
pub mod libraries;
pub mod text;
