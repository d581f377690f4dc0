//! Estimates from bursts, and lifetimes that allow for censoring.

use crate::support::{Script, of_size};
use heapfit::{
    capture::event::Event,
    profile::{Lifetime, Profile, Usage},
};

/// Ten bursts of a millisecond, each standing for 100.5.
fn bursts(mut calls: impl FnMut(&mut Script)) -> Profile {
    let mut script = Script::new();
    script.send(Event::Paused { time: script.at.time });
    for _ in 0..10 {
        script.wait(99_500_000);
        script.send(Event::Resumed { time: script.at.time, weight: 100.5 });
        calls(&mut script);
        script.wait(1_000_000);
        script.send(Event::Paused { time: script.at.time });
    }
    script.finish()
}

#[test]
fn survivors_in_a_steady_heap_are_censored_and_no_leak() {
    let profile = bursts(|script| {
        for block in 1..=200 {
            script.free(block * 16);
            script.malloc(1, 40, block * 16);
        }
    });
    let (usage, run) = (of_size(&profile, 40), &profile.runs[0]);
    assert!(profile.is_estimate());
    assert_eq!((run.duration_ns, run.observed_ns), (1_005_000_000, 10_000_000));
    assert_eq!((profile.allocations, profile.frees, profile.unseen_frees), (201_000, 0, 201_000));
    assert_eq!((usage.count, usage.censored.total()), (201_000, 201_000));
    assert_eq!((usage.peak_live, usage.live_at_end), (200, 0));
    assert!(matches!(usage.lifetime(0.5), Some(Lifetime::AtLeast(800_000..=1_000_000))));
}

#[test]
fn a_growing_heap_is_scaled_and_its_short_lived_blocks_are_not() {
    let profile = bursts(|script| {
        for block in 1..=200 {
            script.malloc(1, 40, block * 16);
            script.malloc(2, 8, 0x10_0000);
            script.free(0x10_0000);
        }
    });
    assert_eq!((of_size(&profile, 40).live_at_peak, profile.peak_bytes), (201_000, 201_000 * 40));
    assert_eq!((of_size(&profile, 8).count, of_size(&profile, 8).peak_live), (201_000, 1));
}

#[test]
fn a_detach_leaves_an_exact_recording_exact() {
    let mut script = Script::new();
    (1..=50).for_each(|block| script.free(block * 16));
    (1..=50).for_each(|block| script.malloc(1, 40, block * 16));
    script.send(Event::Paused { time: script.at.time });
    let profile = script.finish();
    assert!(!profile.is_estimate());
    assert_eq!(of_size(&profile, 40).live_at_end, 50);
}

#[test]
fn censored_blocks_count_only_up_to_their_age() {
    let mut usage = Usage::default();
    assert_eq!(usage.lifetime(0.5), None);
    usage.lifetimes.add(100, 30);
    usage.censored.add(1000, 50);
    usage.lifetimes.add(10_000, 10);
    usage.censored.add(100_000, 10);
    // 30% go at 100 ns. Half of those still watched go at 10 µs, which makes 65%.
    assert_eq!(usage.lifetime(0.3), Some(Lifetime::About(104)));
    assert_eq!(usage.lifetime(0.31), Some(Lifetime::About(9216)));
    assert_eq!(usage.lifetime(0.65), Some(Lifetime::About(9216)));
    assert_eq!(usage.lifetime(0.66), Some(Lifetime::AtLeast(98_304)));
}
