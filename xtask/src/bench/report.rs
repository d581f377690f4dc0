//! `cargo xtask bench report`.

use crate::project;
use anyhow::{Result, ensure};
use heapfit::{
    host::text::{bytes, count},
    profile::{self, *},
};
use std::{collections::BTreeMap, process::Command, time::Instant};

const TARGET_SECONDS: f64 = 2.0;
const FUNCTIONS: u64 = 20_000;
const SITES: u64 = 5000;

/// Time `heapfit report` in every format, on a generated profile with many contexts
#[derive(clap::Args)]
pub struct Args {
    #[arg(long, default_value_t = 100_000)]
    contexts: u64,
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

pub fn execute(args: Args) -> Result<()> {
    let (heapfit, folder) = (project::heapfit()?, project::scratch("bench-report")?);
    let input = folder.join("large.heapfit");
    let profile = generate(args.contexts);
    profile::save(&profile, &input)?;
    let frames: usize = profile.contexts.iter().map(|context| context.stack.len()).sum();
    println!("{} contexts, {} frames, in {}", count(args.contexts), count(frames as u64), input.display());

    let mut slow = Vec::new();
    for format in ["text", "json", "html", "pprof", "folded"] {
        let output = folder.join(format!("large.{format}"));
        let time = |_| {
            let mut report = Command::new(&heapfit);
            report.arg("report").arg(&input).args(["--format", format]).stdout(std::fs::File::create(&output)?);
            let start = Instant::now();
            project::run(&mut report).map(|()| start.elapsed().as_secs_f64())
        };
        let seconds = project::median(&(0..args.runs).map(time).collect::<Result<Vec<_>>>()?);
        println!("{format:8}{seconds:5.2} s{:>10}", bytes(output.metadata()?.len()));
        slow.extend((seconds >= TARGET_SECONDS).then_some(format));
    }
    ensure!(slow.is_empty(), "{} took {TARGET_SECONDS} s or more", slow.join(", "));
    Ok(())
}

/// A number below `limit` that looks random and depends on `seed` alone.
fn scatter(seed: u64, limit: u64) -> u64 {
    let mixed = seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) % limit
}

/// Stacks of 12 to 28 frames that fan out from one root, with counts that fall off as real ones do.
fn generate(contexts: u64) -> Profile {
    let point = |step| TimelinePoint { time_ns: step * 20_000_000, live_bytes: (step + scatter(step, 50)) << 20 };
    let run = Run { executables: vec!["/opt/large".into()], duration_ns: 10_000_000_000, ..Run::default() };
    let mut profile = Profile {
        runs: vec![Run { timeline: (0..500).map(point).collect(), ..run }],
        modules: vec![Module { path: "/opt/large".into(), build_id: vec![7; 20] }],
        locations: (0..FUNCTIONS).map(location).collect(),
        ..Profile::default()
    };
    let mut sizes: BTreeMap<u64, Usage> = BTreeMap::new();
    let mut sites: BTreeMap<LocationId, BTreeMap<u64, Usage>> = BTreeMap::new();
    for number in 0..contexts {
        let stack = stack(number);
        let size = 8 + 8 * scatter(u64::from(stack[0].0) * 4 + number % 4, 1 << (2 + number % 9));
        let usage = usage(number, size);
        add(sizes.entry(size).or_default(), &usage);
        add(sites.entry(stack[0]).or_default().entry(size).or_default(), &usage);
        profile.allocations += usage.count;
        profile.frees += usage.lifetimes.total();
        profile.peak_bytes += usage.bytes_at_peak;
        profile.contexts.push(Context { stack, samples: usage.count, sizes: vec![(size, usage.count)], usage });
    }
    let rows = |sizes: BTreeMap<u64, Usage>| sizes.into_iter().map(|(size, usage)| SizeUsage { size, usage }).collect();
    profile.sizes = rows(sizes);
    for (location, sizes) in sites {
        let mut usage = Usage::default();
        sizes.values().for_each(|part| add(&mut usage, part));
        profile.sites.push(Site { location, usage, sizes: rows(sizes), resizes: Resizes::default() });
    }
    profile
}

fn location(number: u64) -> Location {
    let function = Some(format!("engine::stage{}::visit_{number}(Node const&)", number % 40));
    let file = Some(format!("/build/src/engine/stage{}.cpp", number % 400));
    let frames = vec![Frame { function, file, line: Some(10 + scatter(number, 2000) as u32) }];
    Location { module: Some(ModuleId(0)), offset: 0x1000 + number * 64, frame_size: None, frames }
}

/// The bits of `number` choose a way through the call tree, so no two stacks are the same.
fn stack(number: u64) -> Vec<LocationId> {
    let depth = 11 + scatter(number, 17);
    let caller = |level: u64| SITES + scatter((number % (1 << (2 * level))) << 5 | level, FUNCTIONS - SITES);
    let frames = std::iter::once(scatter(number, SITES)).chain((0..depth).rev().map(caller));
    frames.map(|frame| LocationId(frame as u32)).collect()
}

fn usage(number: u64, size: u64) -> Usage {
    let count = 8 + 10_000_000 / (number + 1);
    let live = count / 8;
    let mut usage = Usage { count, bytes: count * size, peak_live: live, ..Usage::default() };
    (usage.live_at_peak, usage.bytes_at_peak) = (live, live * size);
    (usage.live_at_end, usage.bytes_at_end) = (count - 7 * live, (count - 7 * live) * size);
    usage.censored.add(1 << 32, usage.live_at_end);
    (0..7).for_each(|step| usage.lifetimes.add(100 << (scatter(number, 16) + step), live));
    usage
}

/// Rows of one process, whose peaks add up.
fn add(sum: &mut Usage, part: &Usage) {
    let (live, bytes) = (sum.live_at_peak + part.live_at_peak, sum.bytes_at_peak + part.bytes_at_peak);
    sum.absorb(part);
    (sum.peak_live, sum.live_at_peak, sum.bytes_at_peak) = (live, live, bytes);
}
