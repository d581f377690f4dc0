//! Telling a context that keeps growing from one that is merely large.

use super::{Detail, Moment, sampling::Sampling};

const LEAST_RISE: u64 = 64 << 10;
/// The last allocations are left out, since a program may clear up while it makes them.
const JUDGED_PERCENT: u64 = 97;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Growth {
    pub bytes_per_second: f64,
    /// At the last moment that was judged.
    pub live_bytes: u64,
}

impl Detail {
    /// The run is cut into quarters by its allocations. A context grows if its lowest level rises from each quarter to the
    /// next, so waves, a cache that has filled up and a start-up followed by a long quiet are no growth.
    pub(crate) fn growth(&self, live_bytes: &[u64]) -> Option<Growth> {
        let end = self.moments.last()?;
        let judged = (end.allocations / 100 * JUDGED_PERCENT).max(1);
        let mut floors: [Option<(u64, Moment)>; 4] = [None; 4];
        let mut last = None;
        for (&moment, &level) in self.moments.iter().zip(live_bytes).filter(|(it, _)| it.allocations < judged) {
            let floor = &mut floors[(u128::from(moment.allocations) * 4 / u128::from(judged)) as usize];
            if floor.is_none_or(|(lowest, _)| level < lowest) {
                *floor = Some((level, moment));
            }
            last = Some((level, moment));
        }
        let floors = [floors[0]?, floors[1]?, floors[2]?, floors[3]?];
        let ([_, (from, start), _, (to, stop)], (live_bytes, latest)) = (floors, last?);
        let rise = to.checked_sub(from)?;
        let noise = Sampling::every(self.sample_bytes).map_or(0, |it| it.bytes_error(rise).max(4 * self.sample_bytes));
        let is_steady = floors.windows(2).all(|pair| pair[1].0 >= pair[0].0 + rise / 6);
        let is_large = rise >= LEAST_RISE.max(to / 10).max(noise);
        let goes_on = latest.time_ns >= end.time_ns / 2 && live_bytes >= to + rise / 12;
        let seconds = stop.time_ns.saturating_sub(start.time_ns).max(1) as f64 / 1e9;
        (is_steady && is_large && goes_on).then_some(Growth { bytes_per_second: rise as f64 / seconds, live_bytes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of a run of 100 seconds, whose allocations end at `busy`.
    fn rate(busy: u64, mebibytes: fn(u64) -> u64) -> Option<u64> {
        let moment = |second: u64| Moment { time_ns: second * 1_000_000_000, allocations: second.min(busy) * 1000 };
        let detail = Detail { moments: (0..100).map(moment).collect(), ..Detail::default() };
        let levels: Vec<u64> = (0..100).map(|second| mebibytes(second) << 20).collect();
        detail.growth(&levels).map(|growth| (growth.bytes_per_second / f64::from(1 << 20)).round() as u64)
    }

    #[test]
    fn a_leak_has_its_rate_also_under_waves_and_before_a_clearing_up() {
        assert_eq!(rate(100, |second| 2 * second), Some(2));
        assert_eq!(rate(100, |second| second + second % 5 * 50), Some(1));
        assert_eq!(rate(100, |second| if second < 98 { second } else { 0 }), Some(1));
    }

    #[test]
    fn waves_a_full_cache_and_a_start_up_are_no_growth() {
        assert_eq!(rate(100, |second| second % 10 * 50), None);
        assert_eq!(rate(100, |second| second.min(45)), None);
        assert_eq!(rate(20, |second| second.min(20)), None);
    }
}
