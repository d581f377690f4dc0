//! The recorder's ticks as nanoseconds.

use crate::capture::event::Time;
use heapfit_recorder::clock::ticks;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Clock {
    start: u64,
    /// Nanoseconds for each tick, with 32 binary places.
    rate: u64,
}

impl Clock {
    pub fn measure() -> Self {
        let (before, start) = both_clocks();
        std::thread::sleep(Duration::from_millis(2));
        let (after, end) = both_clocks();
        Self { start, rate: (((after - before).as_nanos() << 32) / u128::from(end.abs_diff(start).max(1))) as u64 }
    }

    #[inline(always)]
    pub fn time(self, ticks: u64) -> Time {
        Time((u128::from(ticks.saturating_sub(self.start)).wrapping_mul(self.rate.into()) >> 32) as u64)
    }

    pub fn now(self) -> Time {
        self.time(ticks())
    }
}

/// Of a few tries, the one that was least disturbed.
fn both_clocks() -> (Instant, u64) {
    let tries = [(); 8].map(|()| (ticks(), Instant::now(), ticks()));
    let (before, instant, after) = *tries.iter().min_by_key(|(from, _, to)| to.abs_diff(*from)).unwrap_or(&tries[0]);
    (instant, before.midpoint(after))
}
