//! `cargo xtask bench launch`.

use crate::project::{self, median, output};
use anyhow::{Context, Result, ensure};
use heapfit::trial::{Kind, installed_peers};
use heapfit_config::{Code, Config, Pool, Site};
use std::{
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Instant,
};

/// Measure what a preload and `run --auto` add to the start of a tiny program
#[derive(clap::Args)]
pub struct Args {
    /// Launches of each kind
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

pub fn execute(args: Args) -> Result<()> {
    project::install(&["libmimalloc2.0"])?;
    let heapfit = project::heapfit()?;
    let tiny = project::compile("bench/launch/tiny.c", &["-Wl,--build-id=0x5f3a09c15f3a09c1"])?;
    let folder = tempfile::tempdir()?;
    let (config, fitted) = (folder.path().join("large.yaml"), middling_example()?);
    std::fs::write(&config, large().to_string())?;
    let runtime = output(Command::new(&heapfit).arg("runtime"))?;
    let runtime = Path::new(runtime.trim_end());
    let peer = installed_peers().into_iter().find(|peer| peer.name == "mimalloc");
    let Some(Kind::Library(mimalloc)) = peer.map(|peer| peer.kind) else { anyhow::bail!("mimalloc is not installed") };

    let direct = |variables: &[(&str, &Path)]| {
        let mut command = Command::new(&tiny);
        // Cargo's library path would slow the loader.
        command.env_remove("LD_LIBRARY_PATH").env("HEAPFIT_STRICT", "1").envs(variables.iter().copied());
        command
    };
    let through = |words: &[&str]| {
        let mut command = Command::new(&heapfit);
        command.env_remove("LD_LIBRARY_PATH").env("XDG_STATE_HOME", folder.path()).current_dir(folder.path());
        command.args(words).arg("--").arg(&tiny).stdin(Stdio::null());
        command
    };
    output(&mut through(&["compare", "--runs", "7", "--config", "large.yaml"]))?;
    let picked = through(&["run", "--auto", "--explain"]).output()?.stderr;
    ensure!(String::from_utf8_lossy(&picked).contains("it is the"), "`run --auto` did not pick from the record");

    let mut cases = [
        ("glibc", direct(&[])),
        ("mimalloc 2", direct(&[("LD_PRELOAD", &mimalloc)])),
        ("heapfit, no config", direct(&[("LD_PRELOAD", runtime)])),
        ("heapfit, the median example config", direct(&[("LD_PRELOAD", runtime), ("HEAPFIT_CONFIG", &fitted)])),
        ("heapfit, 20 pools and 60 sites", direct(&[("LD_PRELOAD", runtime), ("HEAPFIT_CONFIG", &config)])),
        ("`heapfit run --config`", through(&["run", "--config", "large.yaml"])),
        ("`heapfit run --auto`", through(&["run", "--auto"])),
    ];
    let mut times = cases.each_ref().map(|_| Vec::new());
    let mut order: Vec<usize> = (0..cases.len()).collect();
    for _ in 0..args.rounds {
        // A large program leaves cold caches to the next, so none may keep the same predecessor.
        fastrand::shuffle(&mut order);
        for &case in &order {
            let start = Instant::now();
            project::run(&mut cases[case].1)?;
            times[case].push(start.elapsed().as_secs_f64() * 1e6);
        }
    }
    let times = times.map(|times| median(&times));
    let mut peaks = Vec::new();
    println!("| Launch | Time, µs | Over glibc, µs | Peak RSS, KiB |\n|---|---|---|---|");
    for ((name, command), time) in cases.iter_mut().zip(times) {
        command.arg("print");
        let peak = |_| output(command)?.trim().parse().context("the program prints its peak");
        let peak = median(&(0..21).map(peak).collect::<Result<Vec<f64>>>()?);
        println!("| {name} | {time:.0} | {:.0} | {peak:.0} |", time - times[0]);
        peaks.push(peak);
    }
    let [glibc, mimalloc, _, typical, large, _, auto] = times;
    println!();
    verdict("start-up with the median config over mimalloc's", typical / mimalloc, 1.0);
    println!("start-up with 20 pools and 60 sites over mimalloc's: {:.2}", large / mimalloc);
    verdict("RSS with a config less glibc's, in MiB", (peaks[3].max(peaks[4]) - peaks[0]) / 1024.0, 1.0);
    verdict("time that `run --auto` adds, in ms", (auto - glibc) / 1000.0, 5.0);
    Ok(())
}

fn verdict(what: &str, figure: f64, most: f64) {
    println!("{what}: {figure:.2} (at most {most}: {})", if figure <= most { "met" } else { "MISSED" });
}

/// Of the configs that were fitted to the real programs, the one of median length.
fn middling_example() -> Result<PathBuf> {
    let entries = std::fs::read_dir(project::root().join("configs/examples"))?;
    let sized = entries.map(|entry| entry.and_then(|entry| Ok((entry.metadata()?.len(), entry.path()))));
    let mut sized = sized.collect::<Result<Vec<_>, _>>()?;
    sized.sort();
    Ok(sized.get(sized.len() / 2).context("configs/examples is empty")?.1.clone())
}

/// A larger config than the tuner usually writes, with sites in the program itself and in libc.
fn large() -> Config {
    let site = |index: u32| {
        let (module, build_id) = if index.is_multiple_of(4) {
            ("libc.so.6", Vec::new())
        } else {
            ("tiny", [0x5f, 0x3a, 0x09, 0xc1].repeat(2))
        };
        Site { code: Code { module: module.into(), build_id, offset: 0x1000 + u64::from(index) * 5 }, via: None }
    };
    let pool = |index: u32| Pool {
        size: 16 + index % 10 * 16,
        slab_size: Some(128 << 10),
        keep_empty: 8,
        share: Some(3),
        sites: (index * 3..index * 3 + 3).map(site).collect(),
        why: Some("parse_token, 3% of allocations, 96% live until exit".into()),
        ..Pool::default()
    };
    let size_classes = (1..=24).map(|step| step * step * 16).collect();
    Config { size_classes, pools: (0..20).map(pool).collect(), ..Config::default() }
}
