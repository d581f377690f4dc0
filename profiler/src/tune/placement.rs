//! The span placement policy, chosen by replaying the profile's large blocks through the runtime's own code.

use crate::profile::{LargeStep, Profile};
use heapfit_config::{Config, Placement};
use heapfit_runtime::{Replay, ReplayedBlock};

/// The policy with the lowest peak. Of those within 1% of it, the earliest in this list wins.
pub fn choose(profile: &Profile, config: &Config) -> Placement {
    let policies = [Placement::BestFit, Placement::FirstFit, Placement::NextFit, Placement::WorstFit, Placement::Buddy];
    // A merged profile can hold thousands of runs, and the longest traces tell the most.
    let mut traces: Vec<&[LargeStep]> = profile.runs.iter().map(|run| run.large_trace.as_slice()).collect();
    traces.sort_by_key(|trace| std::cmp::Reverse(trace.len()));
    traces.truncate(4);
    let total_peak = |&placement: &Placement| -> usize {
        let config = Config { placement, ..config.clone() };
        traces.iter().map(|trace| peak(trace, &config)).sum()
    };
    let peaks = policies.each_ref().map(total_peak);
    let lowest = peaks.into_iter().min().unwrap_or(0);
    policies.into_iter().zip(peaks).find(|&(_, peak)| peak <= lowest + lowest / 100).map_or(config.placement, |it| it.0)
}

fn peak(trace: &[LargeStep], config: &Config) -> usize {
    let mut replay = Replay::new(config);
    for step in trace {
        match *step {
            LargeStep::Allocate { size } => replay.allocate(size as usize),
            LargeStep::Resize { block, size } => replay.resize(ReplayedBlock(block as usize), size as usize),
            LargeStep::Free { block } => replay.free(ReplayedBlock(block as usize)),
        }
    }
    replay.peak()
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
}
