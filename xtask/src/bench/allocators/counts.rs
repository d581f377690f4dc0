//! What a call costs in figures that do not depend on the machine: instructions, loads, atomic operations and locks.
//!
//! Each is the difference between a run and one of twice the length, which leaves out the warming up.

use crate::bench::{entrants::UNTUNED, table::Table};
use crate::project;
use anyhow::{Context, Result, ensure};
use std::{fs, path::Path, process::Command};

const PAIRS: u64 = 512_000;
const KINDS: [&str; 4] = ["small", "waves", "remote", "medium"];
const THREADS: [u32; 2] = [2, 64];

pub struct Counts {
    pub calls: Table,
    pub contention: Table,
}

struct Traffic<'a> {
    library: &'a Path,
    kind: &'a str,
    threads: u32,
}

impl Traffic<'_> {
    fn run(&self, mut command: Command, pairs: u64) -> Result<String> {
        // LD_PRELOAD would reach valgrind's launcher too, whose addresses are too wide for the small snmalloc.
        command.args(["ld.so", "--preload"]).arg(self.library).env_remove("HEAPFIT_CONFIG");
        command.arg(project::root().join("target/bench-programs/traffic"));
        let output = command.args([self.kind, &self.threads.to_string(), &pairs.to_string()]).output()?;
        let errors = String::from_utf8_lossy(&output.stderr).into_owned();
        ensure!(output.status.success(), "{command:?} failed: {errors}");
        Ok(errors)
    }

    /// Callgrind's events of these names within the functions, for each pair.
    fn events<const N: usize>(&self, functions: &[&str], option: &str, names: [&str; N]) -> Result<[f64; N]> {
        let file = project::scratch("bench")?.join("callgrind.out");
        let totals = |pairs| -> Result<[f64; N]> {
            let mut valgrind = Command::new("valgrind");
            valgrind.args(["--tool=callgrind", option, &format!("--callgrind-out-file={}", file.display())]);
            valgrind.args(functions.iter().map(|function| format!("--toggle-collect={function}")));
            self.run(valgrind, pairs)?;
            let text = fs::read_to_string(&file)?;
            let line =
                |start| text.lines().find_map(|line| line.strip_prefix(start)).context("callgrind wrote no totals");
            let totals = Vec::from_iter(line("events:")?.split_whitespace().zip(line("totals:")?.split_whitespace()));
            // Callgrind leaves out the zeroes at the end.
            let total = |name| totals.iter().find(|it| it.0 == name).and_then(|it| it.1.parse().ok()).unwrap_or(0.0);
            Ok(names.map(total))
        };
        let (short, long) = (totals(PAIRS)?, totals(2 * PAIRS)?);
        Ok(std::array::from_fn(|event| (long[event] - short[event]).max(0.0) / PAIRS as f64))
    }

    /// For each pair.
    fn locks(&self) -> Result<f64> {
        let count = |pairs| -> Result<f64> {
            let mut command = Command::new("env");
            command.arg("HEAPFIT_STATS=1");
            let said = self.run(command, pairs)?;
            let before = said.split_once(" process-wide locks").context("the statistics have no locks")?.0;
            Ok(before.rsplit(' ').next().unwrap_or_default().parse()?)
        };
        Ok((count(16 * PAIRS)? - count(8 * PAIRS)?).max(0.0) / (8 * PAIRS) as f64)
    }
}

pub fn measure(heapfit: &Path) -> Result<Counts> {
    project::install(&["valgrind"])?;
    let (runtime, peers) = (project::output(Command::new(heapfit).arg("runtime"))?, project::scratch("peers")?);
    let runtime = Path::new(runtime.trim_end());
    let mut calls =
        Table::new(["", "`malloc`, replacing", "`free`, replacing", "`malloc`, in waves", "`free`, in waves"]);
    let [mimalloc, snmalloc] = ["libmimalloc3.so", "libsnmalloc_small.so"].map(|file| peers.join(file));
    for (name, library) in [("mimalloc 3", &*mimalloc), ("snmalloc", &snmalloc), (UNTUNED, runtime)] {
        let mut row = vec![name.to_owned()];
        for kind in &KINDS[..2] {
            // A library may give one function several names, of which callgrind takes any.
            for functions in
                [&["malloc", "mi_malloc", "__libc_malloc"][..], &["free", "cfree", "mi_free", "operator delete*"]]
            {
                let [instructions, loads] =
                    Traffic { library, kind, threads: 1 }.events(functions, "--cache-sim=yes", ["Ir", "Dr"])?;
                row.push(format!("{instructions:.1} / {loads:.1}"));
            }
        }
        calls.push(row);
    }
    let mut contention = Table::new(["", "2 threads", "64 threads"]);
    for kind in KINDS {
        let mut row = vec![kind.to_owned()];
        for threads in THREADS {
            let traffic = Traffic { library: runtime, kind, threads };
            let [atomics] = traffic.events(&["malloc", "free"], "--collect-bus=yes", ["Ge"])?;
            row.push(format!("{:.0} / {:.0}", traffic.locks()? * 500_000.0, atomics * 500_000.0));
        }
        contention.push(row);
    }
    Ok(Counts { calls, contention })
}
