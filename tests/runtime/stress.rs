//! Many threads with verified contents, over random valid configs.

use crate::rig::{Rig, Setting, return_address};
use fastrand::Rng;
use heapfit_config::{
    Alignment, Config, ContextKey, Fallback, Growth, HugePages, Layout, Placement, Pool, Site, limits,
};
use heapfit_testkit::{finish, root, succeed};
use std::{
    ops::Range,
    path::{Path, PathBuf},
    process::Command,
};

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// `sites` are a call of `malloc`, one of `calloc` and one of `realloc`.
fn random_config(random: &mut Rng, sites: &[Site; 3]) -> Config {
    let alignment = pick(random, &[Alignment::Eight, Alignment::Sixteen]);
    let sizes = |random: &mut Rng, most: usize| {
        let mut sizes = Vec::from_iter((0..random.usize(..=most)).map(|_| {
            let any = random.u32(limits::BLOCK_SIZE);
            pick(random, &[16, 24, 80, 256, 4360, any, any / 64]).max(16).next_multiple_of(alignment.bytes())
        }));
        sizes.sort_unstable();
        sizes.dedup();
        sizes
    };
    let layout = |random: &mut Rng| pick(random, &[Layout::Bitmap, Layout::List]);
    let slab_size = |random: &mut Rng| random.u32(limits::SLAB_SIZE) >> random.u32(..9);
    let pool = |random: &mut Rng, size: u32, sites: &[Site]| Pool {
        size,
        slab_size: random.bool().then(|| slab_size(random).max(size).max(*limits::SLAB_SIZE.start())),
        keep_empty: pick(random, &[0, 1, 5, limits::MAX_KEEP_EMPTY]),
        layout: random.bool().then(|| layout(random)),
        reuse_at: pick(random, &[0, 0, 1, 50, limits::MAX_REUSE_AT]),
        colour: random.bool(),
        sites: sites.into(),
        ..Pool::default()
    };
    let mut pools = Vec::new();
    for sites in [&sites[..0], &sites[..1], &sites[1..]] {
        pools.extend(sizes(random, 5).into_iter().map(|size| pool(random, size, sites)));
    }
    let growth = Growth { percent: random.u32(limits::GROWTH_PERCENT), sites: sites[2..].into(), why: None };
    let placements =
        [Placement::FirstFit, Placement::NextFit, Placement::BestFit, Placement::WorstFit, Placement::Buddy];
    Config {
        alignment,
        size_classes: sizes(random, 100),
        layout: layout(random),
        slab_size: slab_size(random).max(*limits::SLAB_SIZE.start()),
        pools,
        growth: Vec::from_iter(random.bool().then_some(growth)),
        placement: pick(random, &placements),
        huge_pages: pick(random, &[HugePages::Off, HugePages::Slabs, HugePages::All]),
        huge_pages_after: pick(random, &[0, 12_345, 4 << 20]),
        map_batch: (random.u64(limits::MAP_BATCH) >> random.u32(..14)).max(*limits::MAP_BATCH.start()),
        map_threshold: (random.u64(limits::MAP_THRESHOLD) >> random.u32(..14)).max(*limits::MAP_THRESHOLD.start()),
        prefault: pick(random, &[0, 0, 5000, 1 << 20]),
        prefault_large: pick(random, &[0, 0, 100_000, 32 << 20]),
        pace_huge_pages: random.bool(),
        retain: pick(random, &[0, 100_000, 8 << 20, 1 << 40]),
        release_on_growth: random.bool(),
        fallback: if random.u8(..6) == 0 { Fallback::System } else { Fallback::Heapfit },
        adapt: random.bool(),
        debug: random.u8(..6) == 0,
        contexts: pick(random, &[0, 1, 8, limits::MAX_CONTEXTS]),
        context_key: pick(random, &[ContextKey::Caller, ContextKey::Stack]),
        grow_by: pick(random, &[0, 50]),
        release_after: pick(random, &[100, 100, 4000]),
        background_thread: random.bool(),
        ..Config::default()
    }
}

/// `STRESS_SEEDS=N` makes it run N seeds from the range's start.
fn stress(rig: &Rig, mut seeds: Range<u64>, steps: &str) {
    if let Ok(count) = std::env::var("STRESS_SEEDS") {
        seeds.end = seeds.start + count.parse::<u64>().expect("STRESS_SEEDS is a count");
    }
    let program = rig.build("stress.c");
    let sites = ["malloc", "calloc", "realloc"]
        .map(|callee| Site { code: return_address(&program, &format!("from_{callee}"), callee), via: None });
    for seed in seeds {
        let config = random_config(&mut Rng::with_seed(seed), &sites).to_string();
        let file = rig.scratch.write("random.yaml", &config);
        let run = finish(rig.command(&program, Some(&file)).args([&seed.to_string(), steps]));
        assert!(run.status.success() && run.stderr.is_empty(), "seed {seed}: {run:?}\n{config}");
    }
}

/// The library as it is shipped, but for the validator of the heap's invariants.
fn validating_runtime() -> PathBuf {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("validating");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(root()).env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS");
    cargo.args([
        "build",
        "--locked",
        "--package=heapfit-exports",
        "--profile=preload",
        "--features=standalone,validate",
    ]);
    succeed(cargo.arg("--target-dir").arg(&target));
    target.join("preload/libheapfit_exports.so")
}

#[test]
fn contents_survive_under_each_setting() {
    let rig = Rig::new();
    rig.passes(&Setting::ALL, rig.build("stress.c"), &["7", "3000"]);
}

#[test]
fn contents_survive_under_random_configs() {
    stress(&Rig::new(), 0..20, "2000");
}

#[test]
fn the_heaps_invariants_hold_under_random_configs() {
    stress(&Rig { preloads: vec![validating_runtime()], ..Rig::new() }, 1000..1012, "1500");
}
