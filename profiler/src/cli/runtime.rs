//! `heapfit runtime`.

use crate::{host::libraries::Library, report::deliver};
use anyhow::Result;
use std::{path::PathBuf, process::ExitCode};

/// Print the path of libheapfit.so, for LD_PRELOAD
///
/// The library is unpacked to a place that no other user can write. That place may be a cache, so give a service its
/// own copy with --install.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  LD_PRELOAD=$(heapfit runtime) HEAPFIT_CONFIG=app.yaml ./app
  sudo heapfit runtime --install /usr/local/lib/heapfit")]
pub struct Args {
    /// Copy the library into this folder, readable by every user. Running programs keep the copy that they loaded
    #[arg(long, value_name = "DIR")]
    install: Option<PathBuf>,
}

pub fn execute(args: Args) -> Result<ExitCode> {
    let (path, fault) = match &args.install {
        Some(folder) => Library::Runtime.install(folder)?,
        None => (Library::Runtime.unpack()?, None),
    };
    if let Some(fault) = fault {
        eprintln!("heapfit: warning: {fault:#}; for a service, install in a folder such as /usr/local/lib/heapfit");
    }
    deliver(&[path.as_os_str().as_encoded_bytes(), b"\n"].concat(), None)?;
    Ok(ExitCode::SUCCESS)
}
