//! Developer commands. People and CI run the same ones.

mod bench;
mod debian;
mod dist;
mod ebpf;
mod fuzz_config;
mod fuzz_profile;
mod matrix;
mod portable;
mod project;
mod soak;
mod software;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Race heapfit against the general allocators, or measure one of its parts
    Bench(bench::Args),
    /// The same as `bench probes`
    #[command(hide = true)]
    BenchProbes(bench::probes::Args),
    /// The same as `bench recorder`
    #[command(hide = true)]
    BenchRecorder(bench::recorder::Args),
    /// The same as `bench report`
    #[command(hide = true)]
    BenchReport(bench::report::Args),
    /// The same as `bench launch`
    #[command(hide = true)]
    BenchLaunch(bench::launch::Args),
    /// Rebuild the checked-in eBPF object
    Ebpf(ebpf::Args),
    /// Build the .deb and the tarball
    Dist(dist::Args),
    /// Check other kernels, C libraries and processors
    Matrix(matrix::Args),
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
        Task::BenchProbes(args) => bench::probes::execute(args),
        Task::BenchRecorder(args) => bench::recorder::execute(args),
        Task::BenchReport(args) => bench::report::execute(args),
        Task::BenchLaunch(args) => bench::launch::execute(args),
        Task::Ebpf(args) => ebpf::execute(args),
        Task::Dist(args) => dist::execute(args),
        Task::Matrix(args) => matrix::execute(args),
        Task::Software(args) => software::execute(args),
        Task::Soak(args) => soak::execute(args),
        Task::FuzzConfig(args) => fuzz_config::execute(args),
        Task::FuzzProfile(args) => fuzz_profile::execute(args),
    }
}
