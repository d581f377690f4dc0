//! When free memory goes back, and whether a background thread sees to it.

use super::{bursts::Bursts, contexts::Forecast, goal::Goal};
use crate::{host::text, profile::Profile};
use heapfit_config::Config;

const SECOND_NS: u64 = 1_000_000_000;
/// Longer pauses between waves are worth giving the memory back in.
const LONGEST_BRIDGED_NS: u64 = 10 * SECOND_NS;
const LONG_RUN_NS: u64 = 60 * SECOND_NS;

/// Sets `release_after` and `background_thread`, and gives the reasons as sentences.
pub(super) fn choose(profile: &Profile, config: &mut Config, goal: Goal, is_service: bool) -> Vec<String> {
    let pins = || Forecast::of(profile).and_then(Forecast::best_key).is_some();
    let bursts = Bursts::of(profile).filter(|bursts| is_service || bursts.goes_on || pins());
    let evidence = match bursts {
        Some(bursts) => format!("The heap falls by {} after a burst", text::bytes(bursts.fall)),
        None if is_service => "The program is a server".into(),
        None if profile.is_from_bursts() => "The profile is of a running service".into(),
        None if profile.runs.iter().any(|run| run.duration_ns >= LONG_RUN_NS) => "The program runs for long".into(),
        None => return Vec::new(),
    };
    let usual_ms = match goal {
        Goal::Memory => 1000,
        Goal::Balanced => 2000,
        Goal::Speed => config.release_after,
    };
    let pause_ns = bursts.map_or(0, |bursts| bursts.pause_ns);
    let bridges = goal != Goal::Memory && pause_ns <= LONGEST_BRIDGED_NS && pause_ns * 3 / 2 > usual_ms * 1_000_000;
    config.release_after = if bridges { (pause_ns * 3 / 2).div_ceil(SECOND_NS) * 1000 } else { usual_ms };
    config.background_thread = true;

    let wait = config.release_after / 1000;
    let mut reasons =
        vec![format!("{evidence}, so free memory goes back after {wait}s, also while it makes no calls.")];
    reasons.extend(bridges.then(|| format!("That outlasts the {} between its waves.", text::nanoseconds(pause_ns))));
    reasons
}
