//! The arithmetic of a budget: what hits cost, and how long a burst and a pause may be. Times are nanoseconds.

use heapfit_probes::{Action, Probe, Record};
use rustc_hash::FxHashMap;
use std::{fmt, str::FromStr};

/// The share of the target's time that probing may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget(f64);

impl Budget {
    pub const WHEN_ATTACHING: Self = Self(0.02);

    /// A budget of 100% bounds nothing.
    pub fn is_limit(self) -> bool {
        self.0 < 1.0
    }
}

impl FromStr for Budget {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let percent = text.strip_suffix('%').and_then(|number| number.trim().parse::<f64>().ok());
        let percent = percent.filter(|percent| (0.01..=100.0).contains(percent));
        percent.map(|percent| Self(percent / 100.0)).ok_or("give a percentage from 0.01% to 100%, such as 2%".into())
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}%", (self.0 * 1e6).round() / 1e4)
    }
}

/// The hits of some stretch of time.
#[derive(Default)]
pub(super) struct Tally {
    /// Each thread's hits, and the time of its last.
    threads: FxHashMap<u32, (u64, u64)>,
    pub hits: u64,
    pub busiest_thread: u64,
    pub copy_time: u64,
    /// Calls whose entry and return were both hit, and the time between the two.
    pub calls: u64,
    pub call_time: u64,
    pub spacing: Spacing,
}

/// How hits lie in time: in batches, with gaps between them that are too long to be the probes' doing.
#[derive(Clone, Copy, Default)]
pub(super) struct Spacing {
    pub first: u64,
    pub last: u64,
    pub gaps: u64,
    pub gap_time: u64,
    /// The hits since the last gap.
    pub batch: u64,
}

impl Spacing {
    pub const GAP: u64 = 200_000;

    pub fn add(&mut self, time: u64, is_return: bool) {
        let since = time.saturating_sub(self.last);
        if self.last == 0 {
            self.first = time;
        } else if since >= Self::GAP && !is_return {
            (self.gaps, self.gap_time, self.batch) = (self.gaps + 1, self.gap_time + since, 0);
        }
        (self.last, self.batch) = (self.last.max(time), self.batch + 1);
    }
}

impl Tally {
    pub fn add(&mut self, record: &Record) {
        let (hits, last) = self.threads.entry(record.thread).or_default();
        if Probe(record.probe).is(Action::Return) && *hits > 0 {
            self.calls += 1;
            self.call_time += record.time.saturating_sub(*last);
        }
        (*hits, *last) = (*hits + 1, record.time);
        self.hits += 1;
        self.spacing.add(record.time, Probe(record.probe).is(Action::Return));
        self.busiest_thread = self.busiest_thread.max(*hits);
        self.copy_time += u64::from(record.copy_time);
    }
}

/// An account that earns the budget's share of the time that passes, and pays for hits.
pub(super) struct Account {
    share: f64,
    /// What a burst may cost, on average.
    allowance: f64,
    balance: f64,
}

impl Account {
    /// A quiet process saves up for this many allowances, so that a short flurry does not interrupt its trace.
    const SAVINGS: f64 = 12.0;

    pub fn new(budget: Budget) -> Self {
        let allowance = (budget.0 * 50e6).max(1.5e6);
        Self { share: budget.0, allowance, balance: allowance }
    }

    pub fn covers(&self, elapsed: u64, cost: f64) -> bool {
        self.balance + self.share * elapsed as f64 >= cost
    }

    pub fn settle(&mut self, elapsed: u64, cost: f64) {
        self.balance = (self.balance + self.share * elapsed as f64 - cost).min(Self::SAVINGS * self.allowance);
    }

    /// The time until the next burst is paid for. `chance` lies between 0 and 1, and keeps the bursts from falling
    /// in step with the program.
    pub fn pause(&self, chance: f64) -> u64 {
        ((self.allowance * (0.5 + chance) - self.balance) / self.share) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_budget_is_a_percentage() {
        assert_eq!("0.25%".parse::<Budget>().unwrap().to_string(), "0.25%");
        assert!(["2", "0%", "-1%", "101%", "NaN%", ""].iter().all(|text| text.parse::<Budget>().is_err()));
    }
}
