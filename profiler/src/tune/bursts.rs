//! The shape of the live heap over time: whether it swells and falls again, and at what pace.

use crate::{
    host::text::MIB,
    profile::{Profile, Run, Sampling, TimelinePoint},
};

/// A fall counts if it takes away this much, and a quarter of the heap's peak.
const LEAST_FALL: u64 = 4 * MIB;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Bursts {
    /// The deepest fall in live bytes, and whether the program went on after a fall, or only cleared up before its end.
    pub fall: u64,
    pub goes_on: bool,
    /// The longest time from one low to the next.
    pub length_ns: u64,
    /// The longest time spent low between two bursts.
    pub pause_ns: u64,
}

impl Bursts {
    /// The whole run as one, whose survivors are the blocks that are never freed.
    pub const TO_THE_END: Self = Self { fall: 0, goes_on: false, length_ns: u64::MAX, pause_ns: 0 };

    /// Those of the run with the deepest fall. `None` if no heap ever fell by much, or the profile cannot tell.
    pub fn of(profile: &Profile) -> Option<Self> {
        let whole = profile.runs.iter().filter(|run| !run.is_in_bursts());
        whole.filter_map(Self::in_run).max_by_key(|bursts| (bursts.goes_on, bursts.fall))
    }

    /// A block that lives longer has outlasted a burst. A low begins while an eighth of the fall is still to come, so the
    /// last temporaries die after it.
    pub fn survival_ns(self) -> u64 {
        self.length_ns.saturating_add(self.length_ns / 4)
    }

    fn in_run(run: &Run) -> Option<Self> {
        let peak = run.timeline.iter().map(|point| point.live_bytes).max()?;
        let noise = Sampling::every(run.detail.sample_bytes).map_or(0, |sampling| 2 * sampling.bytes_error(peak));
        let least = LEAST_FALL.max(peak / 4).max(noise);
        let (mut bursts, mut rest) = (Self::default(), &run.timeline[..]);
        while let Some(fallen) = first_move(rest, least, u64::max) {
            let top = rest[..fallen].iter().map(|point| point.live_bytes).max()?;
            let risen = first_move(&rest[fallen..], least, u64::min).map(|index| fallen + index);
            let valley = &rest[fallen..risen.unwrap_or(rest.len())];
            let floor = valley.iter().map(|point| point.live_bytes).min()?;
            let is_low = |point: &TimelinePoint| point.live_bytes <= floor + (top - floor) / 8;
            let (first, last) = (valley.iter().position(is_low)?, valley.iter().rposition(is_low)?);
            let (length, pause) = (valley[first].since(rest[0]), valley[last].since(valley[first]));
            bursts = Self {
                fall: bursts.fall.max(top - floor),
                goes_on: bursts.goes_on || risen.is_some() || pause >= (length / 4).max(200_000_000),
                length_ns: bursts.length_ns.max(length),
                pause_ns: bursts.pause_ns.max(if risen.is_some() { pause } else { 0 }),
            };
            rest = &rest[fallen + last..];
        }
        (bursts.fall > 0).then_some(bursts)
    }
}

impl TimelinePoint {
    fn since(self, earlier: Self) -> u64 {
        self.time_ns.saturating_sub(earlier.time_ns)
    }
}

/// The first point that lies `least` away from the extreme before it.
fn first_move(points: &[TimelinePoint], least: u64, further: fn(u64, u64) -> u64) -> Option<usize> {
    let mut extreme = points.first()?.live_bytes;
    points.iter().position(|point| {
        extreme = further(extreme, point.live_bytes);
        extreme.abs_diff(point.live_bytes) >= least
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    /// One point a second, in MiB.
    fn bursts(levels: &[u64]) -> Option<Bursts> {
        let point = |(&level, second)| TimelinePoint { time_ns: second * SECOND, live_bytes: level * MIB };
        Bursts::in_run(&Run { timeline: levels.iter().zip(0..).map(point).collect(), ..Run::default() })
    }

    #[test]
    fn waves_have_a_length_and_a_pause() {
        let expected = Bursts { fall: 98 * MIB, goes_on: true, length_ns: 3 * SECOND, pause_ns: 2 * SECOND };
        assert_eq!(bursts(&[0, 50, 100, 2, 2, 2, 50, 100, 4]), Some(expected));
    }

    #[test]
    fn the_last_temporaries_of_a_slow_fall_are_no_survivors() {
        let found = bursts(&[0, 100, 87, 75, 62, 50, 37, 25, 12, 0, 0, 0, 0]).unwrap();
        assert!(found.length_ns < 9 * SECOND && found.survival_ns() >= 9 * SECOND, "{found:?}");
    }

    #[test]
    fn clearing_up_at_the_end_is_told_from_going_quiet() {
        assert_eq!(bursts(&[0, 40, 80, 100, 100, 98]), None);
        assert!(!bursts(&[0, 40, 80, 100, 100, 1]).unwrap().goes_on);
        assert!(bursts(&[0, 40, 80, 100, 5, 5, 5, 5]).unwrap().goes_on);
    }
}
