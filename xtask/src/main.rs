//! Developer commands. People and CI run the same ones.

mod bench;
mod bench_launch;
mod bench_probes;
mod bench_recorder;
mod bench_report;
mod debian;
mod dist;
mod ebpf;
mod fuzz_config;
mod fuzz_profile;
mod portable;
mod project;
mod soak;
mod software;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Race heapfit against the general allocators
    Bench(bench::Args),
    /// Measure what eBPF and ptrace recording cost
    BenchProbes(bench_probes::Args),
    /// Measure preload recording against heaptrack
    BenchRecorder(bench_recorder::Args),
    /// Time the reports on 100,000 contexts
    BenchReport(bench_report::Args),
    /// Measure start-up and `run --auto`
    BenchLaunch(bench_launch::Args),
    /// Rebuild the checked-in eBPF object
    Ebpf(ebpf::Args),
    /// Build the .deb and the tarball
    Dist(dist::Args),
    /// Run real software under the preload
    Software(software::Args),
    /// Check that RSS levels off under long churn
    Soak(soak::Args),
    /// Fuzz the config reader
    FuzzConfig(fuzz_config::Args),
    /// Fuzz the profile reader
    FuzzProfile(fuzz_profile::Args),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench(args) => bench::execute(args),
        Task::BenchProbes(args) => bench_probes::execute(args),
        Task::BenchRecorder(args) => bench_recorder::execute(args),
        Task::BenchReport(args) => bench_report::execute(args),
        Task::BenchLaunch(args) => bench_launch::execute(args),
        Task::Ebpf(args) => ebpf::execute(args),
        Task::Dist(args) => dist::execute(args),
        Task::Software(args) => software::execute(args),
        Task::Soak(args) => soak::execute(args),
        Task::FuzzConfig(args) => fuzz_config::execute(args),
        Task::FuzzProfile(args) => fuzz_profile::execute(args),
    }
}
