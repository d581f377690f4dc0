//! `cargo xtask software`: real software under the preload, beyond the quick set in tests/runtime.

use crate::project;
use anyhow::{Result, ensure};
use std::{fs, path::PathBuf, process::Command, time::Instant};

/// Runs real software on the runtime, with no config and with each odd but valid one.
#[derive(clap::Args)]
#[command(after_help = "Example: cargo xtask software git redis --config app.yaml")]
pub struct Args {
    /// The software to run [default: all]
    names: Vec<String>,
    /// Use this config alone
    #[arg(long)]
    config: Option<PathBuf>,
}

pub fn execute(args: Args) -> Result<()> {
    project::install(&["git", "g++", "make", "python3", "libpython3.11-testsuite", "nodejs", "redis-server"])?;
    let heapfit = project::heapfit()?;
    let tests = project::root().join("tests/runtime");
    let script = tests.join("software/run");
    let mut names = args.names;
    if names.is_empty() {
        names = project::output(Command::new(&script).arg("list"))?.split_whitespace().map(String::from).collect();
    }
    let configs = match args.config {
        Some(config) => vec![Some(std::path::absolute(config)?)],
        None => vec![None, Some(tests.join("configs/frugal.yaml")), Some(tests.join("configs/lavish.yaml"))],
    };

    let mut failed = 0;
    for name in &names {
        for config in &configs {
            let (folder, started) = (tempfile::tempdir()?, Instant::now());
            let mut command = Command::new(&heapfit);
            command.arg("run").args(config.iter().flat_map(|config| ["--config".as_ref(), config.as_os_str()]));
            command.arg("--").arg(&script).arg(name).env("HEAPFIT_STRICT", "1").current_dir(&folder);
            let output = command.output()?;
            let config = config.as_ref().and_then(|config| config.file_name()).unwrap_or("no config".as_ref());
            if output.status.success() {
                println!("{name}, {}: passed in {:.0?}", config.display(), started.elapsed());
            } else {
                let log = project::scratch("software")?.join(format!("{name} {}.log", config.display()));
                fs::write(&log, [output.stdout, output.stderr].concat())?;
                println!("{name}, {}: failed with {}; see {}", config.display(), output.status, log.display());
                failed += 1;
            }
        }
    }
    ensure!(failed == 0, "{failed} runs failed");
    Ok(())
}
