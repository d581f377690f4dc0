//! Damage behind a right checksum. `cargo xtask fuzz-profile` runs this for longer.

use crate::{file::sealed, support::fixture};
use clap::ValueEnum;
use fastrand::Rng;
use heapfit::{
    profile::{self, Profile},
    report::{self, Screen, Weight, diff::Diff, html::Page},
    tune::{Goal, tune},
};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a number"))
}

fn damage(plain: &mut Vec<u8>, random: &mut Rng) {
    let at = random.usize(..plain.len());
    let span = at..plain.len().min(at + random.usize(1..40));
    match random.u8(..8) {
        0 => plain[at] ^= 1 << random.u8(..8),
        1 => plain[at] = random.u8(..),
        2 if span.len() < plain.len() => drop(plain.drain(span)),
        3 => drop(plain.splice(at..at, plain[span].to_vec())),
        // Another whole number in the place of one keeps the rest readable, and so reaches the checks and the readers.
        _ => {
            let end = (at..plain.len()).find(|&index| plain[index] < 0x80).unwrap_or(at);
            let number = (1u64 << random.u8(..64)).wrapping_add_signed(random.i64(-2..2));
            plain.splice(at..=end, postcard::to_stdvec(&number).unwrap());
        }
    }
}

/// Whatever loads must be safe to use.
fn read_all_of(profile: Profile, original: &Profile, weight: Weight, goal: Goal) {
    let (config, screen) = (tune(&profile, goal), Screen { columns: 80, rows: None, colour: false });
    report::text::report(&profile, &config, weight, None, screen);
    report::html::page(&Page { profile: Some(&profile), config: Some(&config), results: None });
    report::pprof::report(&profile, weight, None);
    report::folded::write(&mut std::io::sink(), &profile, weight, None).unwrap();
    Diff::new(original, &profile, &config, weight, None).text(None, screen);
    let mut json = Vec::new();
    report::json::write(&mut json, &profile, &config, weight, None).unwrap();
    assert_eq!(serde_json::from_slice::<serde_json::Value>(&json).unwrap()["allocations"], profile.allocations);
    let merged = profile::merge([profile.clone(), profile.clone()]);
    assert_eq!(merged.allocations, 2 * profile.allocations);
}

#[test]
fn no_file_makes_a_reader_panic() {
    let mut random = Rng::with_seed(setting("HEAPFIT_FUZZ_SEED", 1));
    let sound = profile::load(&fixture()).unwrap();
    let original = postcard::to_stdvec(&sound).unwrap();
    let (cases, mut loaded, mut last_loaded) = (setting("HEAPFIT_FUZZ_CASES", 2000), 0, original.clone());
    for case in 0..cases {
        // Damage that passes piles up for a while.
        let mut plain = if case % 64 == 0 { &original } else { &last_loaded }.clone();
        (0..random.u8(1..3)).for_each(|_| damage(&mut plain, &mut random));
        if let Ok(profile) = profile::decode(&*sealed(&plain)) {
            let (weight, goal) = (random.choice(Weight::value_variants()), random.choice(Goal::value_variants()));
            read_all_of(profile, &sound, *weight.unwrap(), *goal.unwrap());
            (loaded, last_loaded) = (loaded + 1, plain);
        }
    }
    println!("{loaded} of {cases} damaged files loaded");
    assert!(loaded > cases / 50 && loaded < cases);
}
