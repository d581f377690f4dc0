//! Exact recordings, from made-up events.

use crate::support::{Script, of_size, request, seeded, site_of_size};
use heapfit::{
    capture::event::{BlockAddress, Event, ProcessId, ThreadId},
    profile::{LargeStep, Lifetime, Resizes},
};
use proptest::prelude::*;
use std::collections::BTreeMap;

/// The deepest fall that is made up again, by trying every moment as its bottom.
fn wave(levels: &[u64]) -> u64 {
    let highest = |part: &[u64]| *part.iter().max().unwrap();
    (0..levels.len()).map(|at| highest(&levels[..=at]).min(highest(&levels[at..])) - levels[at]).max().unwrap()
}

proptest! {
    #![proptest_config(seeded(200))]

    /// Each step frees the block at its address, or allocates one there.
    #[test]
    fn agrees_with_a_plain_model(steps in prop::collection::vec((1..40u64, 1..4u64, 1..4u64, 1..3u32), 1..300)) {
        let mut script = Script::new();
        let mut heaps = vec![BTreeMap::new()];
        let (mut made, mut crossed) = (Vec::new(), Vec::new());
        for (slot, site, size, thread) in steps {
            let (address, size, mut heap) = (slot << 32, size * 24, heaps.last().unwrap().clone());
            script.at.thread = ThreadId(thread);
            match heap.remove(&address) {
                Some((site, size, owner)) => {
                    script.free(address);
                    crossed.extend((owner != thread).then_some((site, size)));
                }
                None => {
                    script.malloc(site, size, address);
                    heap.insert(address, (site, size, thread));
                    made.push((site, size));
                }
            }
            heaps.push(heap);
        }
        let profile = script.finish();
        let bytes: Vec<u64> = heaps.iter().map(|heap| heap.values().map(|block| block.1).sum()).collect();
        prop_assert_eq!(profile.peak_bytes, *bytes.iter().max().unwrap());
        prop_assert_eq!(profile.allocations, made.len() as u64);
        let peak = bytes.iter().position(|&bytes| bytes == profile.peak_bytes).unwrap();

        let mut rows: Vec<_> = profile.sizes.iter().map(|row| (None, Some(row.size), &row.usage)).collect();
        for site in &profile.sites {
            let offset = Some(profile.locations[site.location.0 as usize].offset);
            rows.push((offset, None, &site.usage));
            rows.extend(site.sizes.iter().map(|row| (offset, Some(row.size), &row.usage)));
        }
        prop_assert_eq!(rows.iter().map(|row| row.2.count).sum::<u64>(), 3 * profile.allocations);
        for (site, size, usage) in rows {
            let fits = |block: &(u64, u64)| site.is_none_or(|it| it == block.0) && size.is_none_or(|it| it == block.1);
            let live = heaps.iter().map(|heap| heap.values().filter(|it| fits(&(it.0, it.1))).count() as u64);
            let live: Vec<u64> = live.collect();
            prop_assert_eq!(usage.count, made.iter().copied().filter(fits).count() as u64);
            prop_assert_eq!(usage.bytes, made.iter().copied().filter(fits).map(|block| block.1).sum::<u64>());
            prop_assert_eq!(usage.cross_thread_frees, crossed.iter().copied().filter(fits).count() as u64);
            prop_assert_eq!(usage.peak_live, *live.iter().max().unwrap());
            prop_assert_eq!((usage.live_at_peak, usage.live_at_end), (live[peak], live[live.len() - 1]));
            prop_assert_eq!(usage.wave, wave(&live));
            prop_assert_eq!(usage.censored.total(), usage.live_at_end);
            prop_assert_eq!(usage.lifetimes.total(), usage.count - usage.live_at_end);
        }
    }
}

#[test]
fn a_moving_realloc_stays_paired_when_another_thread_gets_its_address() {
    let mut script = Script::new();
    let mover = script.at;
    script.malloc(1, 100, 0x1000);
    script.send(Event::Resizing { origin: mover, block: BlockAddress(0x1000) });
    script.at.thread = ThreadId(2);
    script.malloc(2, 50, 0x1000);
    script.send(Event::Resized { origin: mover, request: request(3, 200), block: Some(BlockAddress(0x2000)) });
    script.wait(1_000_000);
    script.free(0x1000);
    let profile = script.finish();
    assert_eq!((profile.allocations, profile.frees, profile.unseen_frees), (3, 2, 0));
    assert_eq!(of_size(&profile, 100).lifetime(0.5), Some(Lifetime::About(0)));
    assert!(matches!(of_size(&profile, 50).lifetime(0.5), Some(Lifetime::About(875_000..=1_125_000))));
    assert_eq!(of_size(&profile, 50).cross_thread_frees, 0);
}

#[test]
fn follows_a_chain_of_resizes_through_a_failure() {
    let mut script = Script::new();
    script.malloc(1, 100, 16);
    script.realloc(2, 16, 110, Some(16));
    script.realloc(2, 16, 1 << 60, None);
    script.realloc(2, 16, 120, Some(32));
    script.realloc(2, 32, 40_000, Some(48));
    script.realloc(2, 48, 90_000, Some(48));
    script.realloc(2, 48, 10, Some(48));
    let profile = script.finish();
    assert_eq!((profile.allocations, profile.frees, profile.failed_allocations), (6, 5, 1));
    let expected = Resizes { count: 5, grown: 4, small_steps: 1, moved: 2, bytes_moved: 230, longest_chain: 5 };
    assert_eq!(site_of_size(&profile, 110).resizes, expected);
    assert_eq!(
        profile.runs[0].large_trace,
        [
            LargeStep::Allocate { size: 40_000 },
            LargeStep::Resize { block: 0, size: 90_000 },
            LargeStep::Free { block: 0 }
        ]
    );
}

#[test]
fn lost_and_unseen_frees_leave_the_live_figures_sound() {
    let mut script = Script::new();
    script.free(64);
    (0..10).for_each(|_| script.malloc(1, 8, 16));
    script.send(Event::Lost { events: 9 });
    let profile = script.finish();
    assert_eq!((profile.unseen_frees, profile.lost_events, profile.frees, profile.peak_bytes), (1, 9, 0, 8));
    assert_eq!((of_size(&profile, 8).count, of_size(&profile, 8).peak_live), (10, 1));
}

#[test]
fn peaks_are_those_of_one_process() {
    let mut script = Script::new();
    (1..=3).for_each(|block| script.malloc(1, 10, block * 16));
    script.send(Event::Forked { parent: ProcessId(1), child: ProcessId(2) });
    script.at.process = ProcessId(2);
    script.free(16);
    (1..=2).for_each(|block| script.malloc(1, 10, block * 16));
    script.malloc(1, 500, 0x100);
    let profile = script.finish();
    let tens = of_size(&profile, 10);
    assert_eq!((profile.peak_bytes, profile.unseen_frees, profile.runs[0].processes), (520, 1, 2));
    assert_eq!((tens.count, tens.peak_live, tens.live_at_peak, tens.live_at_end), (5, 3, 2, 5));
}

#[test]
fn endless_sizes_share_rows_and_stay_counted() {
    let mut script = Script::new();
    for size in 1..=200_000 {
        script.malloc(1, size, 16);
        script.free(16);
        script.wait(1_000_000);
    }
    let profile = script.finish();
    for rows in [&profile.sizes, &profile.sites[0].sizes] {
        assert!(rows.len() < 17_000, "{}", rows.len());
        assert_eq!(rows.iter().map(|row| row.usage.count).sum::<u64>(), 200_000);
        assert_eq!(rows.iter().map(|row| row.usage.bytes).sum::<u64>(), (1..=200_000).sum::<u64>());
        assert!(rows.iter().all(|row| row.usage.bytes <= row.size * row.usage.count));
    }
    let run = &profile.runs[0];
    assert!((256..=512).contains(&run.timeline.len()) && run.large_trace.len() == 20_000);
    assert_eq!(run.timeline.iter().map(|point| point.live_bytes).max(), Some(200_000));
}
