//! The libraries that the binary carries, and where they are unpacked.

use super::files::write_atomically;
use anyhow::Result;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Library {
    Runtime,
    Recorder,
}

impl Library {
    pub fn file_name(self) -> &'static str {
        match self {
            Self::Runtime => "libheapfit.so",
            Self::Recorder => "libheapfit-recorder.so",
        }
    }

    pub fn bytes(self) -> &'static [u8] {
        match self {
            Self::Runtime => include_bytes!(concat!(env!("OUT_DIR"), "/libheapfit.so")),
            Self::Recorder => include_bytes!(concat!(env!("OUT_DIR"), "/libheapfit-recorder.so")),
        }
    }

    /// The library's absolute path, unpacked if need be.
    pub fn unpack(self) -> Result<PathBuf> {
        let folder = std::env::home_dir().unwrap_or_else(std::env::temp_dir).join(".cache/heapfit");
        let folder = folder.join(format!("{:08x}", crc32fast::hash(self.bytes())));
        std::fs::create_dir_all(&folder)?;
        let path = folder.join(self.file_name());
        if !path.exists() {
            write_atomically(&path, self.bytes())?;
        }
        Ok(path)
    }
}
