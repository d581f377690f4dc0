//! The span placement policy, chosen by replaying the profile's large blocks through the runtime's own code.

use crate::profile::{LargeStep, Profile};
use heapfit_config::{Config, Placement};
use heapfit_runtime::{Replay, ReplayedBlock};

/// What a policy costs over the traces, in bytes.
#[derive(Clone, Copy)]
struct Cost {
    placement: Placement,
    peak: usize,
    copied: usize,
}

/// The policy with the lowest peak, among those that make `realloc` copy little more than the default does.
pub fn choose(profile: &Profile, config: &Config) -> Placement {
    let policies = [Placement::BestFit, Placement::FirstFit, Placement::NextFit, Placement::WorstFit, Placement::Buddy];
    // A merged profile can hold thousands of runs, and the longest traces tell the most.
    let mut traces: Vec<&[LargeStep]> = profile.runs.iter().map(|run| run.large_trace.as_slice()).collect();
    traces.sort_by_key(|trace| std::cmp::Reverse(trace.len()));
    traces.truncate(4);
    cheapest(policies.map(|placement| cost(&traces, &Config { placement, ..config.clone() })))
}

/// The first is the default's cost. Of the policies within 1% of the lowest peak, the earliest wins.
fn cheapest(costs: [Cost; 5]) -> Placement {
    let [default, ..] = costs;
    // Copying the whole heap once more takes less time than its page faults did.
    let allowed = default.copied.saturating_add(default.peak.max(default.copied / 10));
    let mut quick = costs.iter().filter(|cost| cost.copied <= allowed);
    let lowest = quick.clone().map(|cost| cost.peak).min().unwrap_or(0);
    quick.find(|cost| cost.peak <= lowest + lowest / 100).unwrap_or(&default).placement
}

fn cost(traces: &[&[LargeStep]], config: &Config) -> Cost {
    let mut cost = Cost { placement: config.placement, peak: 0, copied: 0 };
    for trace in traces {
        let replay = replay(trace, config);
        cost.peak += replay.peak();
        cost.copied = cost.copied.saturating_add(replay.copied());
    }
    cost
}

fn replay(trace: &[LargeStep], config: &Config) -> Replay {
    let mut replay = Replay::new(config);
    for step in trace {
        match *step {
            LargeStep::Allocate { size } => replay.allocate(size as usize),
            LargeStep::Resize { block, size } => replay.resize(ReplayedBlock(block as usize), size as usize),
            LargeStep::Free { block } => replay.free(ReplayedBlock(block as usize)),
        }
    }
    replay
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::Run;

    fn chosen_for(large_trace: Vec<LargeStep>) -> Placement {
        let profile = Profile { runs: vec![Run { large_trace, ..Run::default() }], ..Profile::default() };
        choose(&profile, &Config { release_on_growth: false, ..Config::default() })
    }

    #[test]
    fn the_trace_decides() {
        let allocate = |kib: u64| LargeStep::Allocate { size: kib << 10 };
        let holes = [
            allocate(260),
            allocate(40),
            allocate(220),
            allocate(40),
            LargeStep::Free { block: 0 },
            LargeStep::Free { block: 2 },
        ];
        let then = |sizes: &[u64]| holes.iter().copied().chain(sizes.iter().copied().map(allocate)).collect();
        // Best fit keeps the larger hole for the larger block.
        assert_eq!(chosen_for(then(&[200, 260])), Placement::BestFit);
        // Here it leaves two slivers, where first fit fills both holes.
        assert_eq!(chosen_for(then(&[140, 200, 120])), Placement::FirstFit);
    }

    /// Buffers of up to some megabytes, which grow by steps and are replaced at random.
    fn growing_buffers(seed: u64) -> Vec<LargeStep> {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut trace, mut cached) = (Vec::new(), [None; 64]);
        for block in 0..1000 {
            let (mut size, wanted) = (40 << 10, random.u64(64..128) << random.u32(10..16));
            trace.push(LargeStep::Allocate { size });
            while size < wanted {
                size += size / 2;
                trace.push(LargeStep::Resize { block, size });
            }
            trace.extend(cached[random.usize(..64)].replace(block).map(|block| LargeStep::Free { block }));
        }
        trace
    }

    #[test]
    fn a_lower_peak_is_not_bought_with_copies() {
        let trace = growing_buffers(0);
        let cost_of = |placement| cost(&[&trace], &Config { placement, retain: 1 << 30, ..Config::default() });
        let default = cost_of(Placement::BestFit);
        let against = |rival| cheapest([default, default, default, default, rival]);
        // Buddy blocks never grow where they lie.
        let lean = Cost { peak: default.peak / 2, ..cost_of(Placement::Buddy) };
        assert_eq!(against(lean), Placement::BestFit);
        assert_eq!(against(Cost { copied: default.copied + default.peak, ..lean }), Placement::Buddy);
    }

    #[test]
    fn a_replay_repeats() {
        let trace = growing_buffers(1);
        // They are alive together, so that their records lie at different addresses.
        let replays = [(); 8].map(|()| replay(&trace, &Config { retain: 1 << 30, ..Config::default() }));
        let outcomes = replays.each_ref().map(|replay| (replay.peak(), replay.copied()));
        assert_eq!(outcomes, [outcomes[0]; 8]);
    }
}
