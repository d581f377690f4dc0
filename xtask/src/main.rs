//! Developer commands. People and CI run the same ones.

mod bench;
mod bench_launch;
mod bench_probes;
mod bench_recorder;
mod bench_report;
mod dist;
mod ebpf;
mod fuzz_config;
mod fuzz_profile;
pub mod project;
mod soak;
mod software;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    Bench(bench::Args),
    BenchProbes(bench_probes::Args),
    BenchRecorder(bench_recorder::Args),
    BenchReport(bench_report::Args),
    BenchLaunch(bench_launch::Args),
    Ebpf(ebpf::Args),
    Dist(dist::Args),
    Software(software::Args),
    Soak(soak::Args),
    FuzzConfig(fuzz_config::Args),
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
