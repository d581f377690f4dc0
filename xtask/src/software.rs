//! `cargo xtask software`: real software under the preload, beyond the quick set in tests/runtime.

use crate::project;
use anyhow::{Result, ensure};
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Instant,
};

const PACKAGES: &str = "git g++ make python3 libpython3.11-testsuite nodejs redis-server php-cli php-xml php-mbstring \
    php-sqlite3 ruby default-jdk-headless nginx-light curl postgresql iproute2";
const ODD_CONFIGS: [&str; 3] = ["frugal", "lavish", "service"];
/// The jobs that take long. They leave out the odd configs, and are tuned on a shorter job of the same software.
const LONG_JOBS: [(&str, &str); 1] = [("python-all", "python")];

/// Runs real software on glibc, and then on the runtime: with no config, a tuned one, and odd but valid ones.
///
/// A job has to succeed, and to have the outcome that it had on glibc.
#[derive(clap::Args)]
#[command(after_help = "Example: cargo xtask software git redis --config app.yaml")]
pub struct Args {
    /// The software to run [default: all]
    names: Vec<String>,
    /// Use this config alone
    #[arg(long)]
    config: Option<PathBuf>,
}

struct Job<'a> {
    name: &'a str,
    heapfit: &'a Path,
}

impl Job<'_> {
    /// Runs it behind heapfit with these words, or with none on glibc. Gives its outcome if it succeeds.
    fn run(&self, title: &str, words: &[&str]) -> Result<Option<String>> {
        let (folder, started, script) = (tempfile::tempdir()?, Instant::now(), tests().join("software/run"));
        let mut command = Command::new(if words.is_empty() { &script } else { self.heapfit });
        if !words.is_empty() {
            command.args(words).arg("--").arg(&script);
        }
        if words.first() != Some(&"run") {
            command.env("CONTROL", "1");
        }
        let output = command.arg(self.name).env("HEAPFIT_STRICT", "1").current_dir(&folder).output()?;
        let log = project::scratch("software")?.join(format!("{} {title}.log", self.name));
        fs::write(&log, [output.stdout, output.stderr].concat())?;
        if !output.status.success() {
            println!("{}, {title}: failed with {}; see {}", self.name, output.status, log.display());
            return Ok(None);
        }
        println!("{}, {title}: ended in {:.0?}", self.name, started.elapsed());
        Ok(Some(fs::read_to_string(folder.path().join("outcome")).unwrap_or_default()))
    }

    /// A config from a recording of the job, in a folder that a server's own user can read.
    fn tune(&self, folder: &Path) -> Result<PathBuf> {
        let [profile, config] = ["heapfit", "yaml"].map(|ending| folder.join(format!("{}.{ending}", self.name)));
        self.run("recorded", &["record", "--backend", "preload", "-o", &profile.to_string_lossy()])?;
        project::output(Command::new(self.heapfit).arg("tune").arg(profile).arg("-o").arg(&config)).map(|_| config)
    }
}

fn tests() -> PathBuf {
    project::root().join("tests/runtime")
}

pub fn execute(args: Args) -> Result<()> {
    project::install(&Vec::from_iter(PACKAGES.split_whitespace()))?;
    let (heapfit, folder) = (project::heapfit()?, tempfile::tempdir()?);
    fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    let mut names = args.names;
    if names.is_empty() {
        let listed = project::output(Command::new(tests().join("software/run")).arg("list"))?;
        names = listed.split_whitespace().map(String::from).collect();
    }

    let mut failed = 0;
    for name in &names {
        let (job, shorter) = (Job { name, heapfit: &heapfit }, LONG_JOBS.iter().find(|(long, _)| long == name));
        let Some(control) = job.run("glibc", &[])? else {
            failed += 1;
            continue;
        };
        let mut configs = Vec::from_iter(args.config.iter().map(|config| ("the given config", Some(config.clone()))));
        if configs.is_empty() {
            let tuned = Job { name: shorter.map_or(name, |(_, short)| short), ..job }.tune(folder.path())?;
            configs = vec![("no config", None), ("tuned", Some(tuned))];
            let odd = |name| (name, Some(tests().join(format!("configs/{name}.yaml"))));
            configs.extend(ODD_CONFIGS.into_iter().filter(|_| shorter.is_none()).map(odd));
        }
        for (title, config) in configs {
            let config =
                config.map(std::path::absolute).transpose()?.map(|path| format!("--config={}", path.display()));
            let outcome = job.run(title, &Vec::from_iter(["run"].into_iter().chain(config.as_deref())))?;
            if let Some(outcome) = outcome.as_ref().filter(|&outcome| *outcome != control) {
                println!("Its outcome differs. On glibc:\n{control}Here:\n{outcome}");
            }
            failed += usize::from(outcome.as_ref() != Some(&control));
        }
    }
    ensure!(failed == 0, "{failed} runs failed");
    Ok(())
}
