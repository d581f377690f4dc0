use super::{Replay, ReplayedBlock};
use alloc::vec::Vec;
use heapfit_config::{Config, Placement};
use proptest::{prelude::*, test_runner::RngSeed};

const KIB: usize = 1 << 10;
const POLICIES: [Placement; 5] =
    [Placement::FirstFit, Placement::NextFit, Placement::BestFit, Placement::WorstFit, Placement::Buddy];

fn start(replay: &Replay, block: usize) -> usize {
    replay.blocks[block].expect("the block is live").start()
}

#[test]
fn each_policy_picks_its_own_hole() {
    // Blocks 0, 2, 4 and 6 become holes, with live blocks between them.
    let sizes = [200, 40, 120, 40, 400, 40, 160, 40];
    for (placement, hole) in POLICIES.into_iter().zip([0, 6, 2, 4]) {
        let mut replay = Replay::new(&Config { placement, ..Config::default() });
        sizes.iter().for_each(|size| replay.allocate(size * KIB));
        let holes: Vec<usize> = (0..sizes.len()).map(|block| start(&replay, block)).collect();
        [0, 2, 4, 6].into_iter().for_each(|block| replay.free(ReplayedBlock(block)));
        // Only the third hole fits this, which leaves the rover behind it.
        replay.allocate(400 * KIB);
        replay.free(ReplayedBlock(8));
        replay.allocate(100 * KIB);
        assert_eq!(start(&replay, 9), holes[hole], "{placement:?}");
    }
}

#[test]
fn buddy_blocks_are_aligned_powers_of_two() {
    let mut replay = Replay::new(&Config { placement: Placement::Buddy, ..Config::default() });
    for (block, (size, occupied)) in [(40, 64), (200, 256), (64, 64), (1000, 1024)].into_iter().enumerate() {
        replay.allocate(size * KIB);
        assert_eq!(replay.blocks[block].expect("the block is live").bytes(), occupied * KIB);
        assert_eq!(start(&replay, block) % (occupied * KIB), 0);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn blocks_never_overlap_and_free_spans_stay_in_order(
        placement in proptest::sample::select(&POLICIES[..]),
        retain in prop_oneof![Just(0), Just(1 << 20), Just(1 << 30)],
        steps in proptest::collection::vec((0..3, 0..40usize, 33 * KIB..3000 * KIB), 1..200),
    ) {
        let mut replay = Replay::new(&Config { placement, retain, map_threshold: 2 << 20, ..Config::default() });
        for (action, block, size) in steps {
            match action {
                0 => replay.allocate(size),
                1 => replay.free(ReplayedBlock(block)),
                _ => {
                    replay.resize(ReplayedBlock(block), size);
                    prop_assert!(replay.blocks.get(block).copied().flatten().is_none_or(|span| span.bytes() >= size));
                }
            }
            let ledger = replay.heap.ledger.lock();
            ledger.validate();
            let mut live: Vec<_> = replay.blocks.iter().flatten().map(|span| span.extent.get()).collect();
            live.sort_by_key(|extent| extent.start);
            prop_assert!(live.windows(2).all(|pair| pair[0].end() <= pair[1].start));
            prop_assert_eq!(live.iter().map(|extent| extent.bytes).sum::<usize>(), ledger.used);
            prop_assert!(ledger.dirty() <= retain as usize);
        }
    }
}
