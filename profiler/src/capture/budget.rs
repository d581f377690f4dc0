//! The arithmetic of a budget: what hits cost, how long a burst and a pause may be, and what a burst stands for.
//! Times are nanoseconds.

use heapfit_probes::{Action, Probe, Record};
use rustc_hash::FxHashMap;
use std::{collections::VecDeque, fmt, str::FromStr};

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

/// A warning if a share from so few sampled calls could well be off by more than two points.
pub(super) fn doubt_of_sample(calls: u64) -> Option<String> {
    let points = (100.0 / (calls.max(1) as f64).sqrt()).round();
    (points > 2.0).then(|| {
        format!(
            "only {calls} allocations were sampled, so shares may be off by {points} points; record for longer, or \
             raise --budget"
        )
    })
}

/// Turns bursts into weights.
#[derive(Default)]
pub(super) struct Scale {
    /// The latest bursts that were nearly all probing.
    saturated: VecDeque<Saturated>,
}

struct Saturated {
    own_time: f64,
    cost: f64,
    rest: f64,
}

impl Scale {
    /// A burst is saturated when the probes took more than this share of it.
    const SATURATED: f64 = 0.6;
    /// The program's own time cannot be told from zero when it is less than this share of the probes'.
    const RESOLUTION: f64 = 0.03;
    const MEMORY: usize = 64;

    /// How many calls each one in a burst of `length` stands for, when `rest` passed unobserved.
    pub fn weight(&mut self, length: u64, cost: f64, rest: u64) -> f64 {
        let (own_time, rest) = (length as f64 - cost, rest as f64);
        if cost <= Self::SATURATED * length as f64 {
            return 1.0 + rest / own_time.max(1.0);
        }
        // A small difference of two large times is mostly noise, and uneven weights would drown the shares. So such
        // bursts share one weight, which a few disturbed ones cannot move.
        self.saturated.drain(..self.saturated.len().saturating_sub(Self::MEMORY));
        self.saturated.push_back(Saturated { own_time, cost, rest });
        let mut parts: Vec<f64> = self.saturated.iter().map(|burst| burst.own_time / burst.cost).collect();
        parts.sort_by(f64::total_cmp);
        let total = |part: fn(&Saturated) -> f64| self.saturated.iter().map(part).sum::<f64>();
        let own_time = parts[(parts.len() - 1) / 2].max(Self::RESOLUTION) * total(|burst| burst.cost);
        1.0 + total(|burst| burst.rest) / own_time
    }

    pub fn was_saturated(&self) -> bool {
        !self.saturated.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs a model program, whose hits come after `work` and cost `hit`, for ten seconds. Gives the share of the
    /// time that the probes took, and the estimated hits over the true ones.
    fn simulate(budget: &str, work: f64, hit: f64) -> (f64, f64) {
        let (mut account, mut scale) = (Account::new(budget.parse().unwrap()), Scale::default());
        let (mut time, mut spent, mut estimate, mut chance) = (0, 0.0, 0.0, fastrand::Rng::with_seed(1));
        while time < 10_000_000_000 {
            let cost = |length| length as f64 / (work + hit) * hit;
            let mut lengths = (1..=100).map(|ticks| ticks * 1_000_000);
            let overdrawn = lengths.find(|&length| !account.covers(length, cost(length)));
            let length = overdrawn.unwrap_or(100_000_000);
            account.settle(length, cost(length));
            let rest = overdrawn.map_or(0, |_| account.pause(chance.f64()));
            account.settle(rest, 0.0);
            estimate += cost(length) / hit * scale.weight(length, cost(length), rest);
            (time, spent) = (time + length + rest, spent + cost(length));
        }
        (spent / time as f64, estimate / ((time as f64 - spent) / work))
    }

    #[test]
    fn the_slowdown_keeps_to_the_budget_and_the_weights_make_up_for_the_pauses() {
        for (budget, share) in [("0.5%", 0.005), ("2%", 0.02), ("25%", 0.25)] {
            for work in [50.0, 500.0, 5_000.0, 500_000.0] {
                let (slowdown, ratio) = simulate(budget, work, 400.0);
                assert!(slowdown <= share * 1.05 && (ratio - 1.0).abs() < 0.01, "{budget} {work}: {slowdown} {ratio}");
            }
        }
    }

    #[test]
    fn a_disturbed_burst_leaves_the_weights_even() {
        let mut scale = Scale::default();
        let mut weight = |length| scale.weight(length, 2e6, 100_000_000);
        let calm = [(); 5].map(|()| weight(2_010_000))[4];
        assert_eq!([weight(3_200_000), weight(2_010_000)].map(f64::round), [calm.round(); 2]);
    }

    #[test]
    fn a_small_sample_is_doubted() {
        assert!(doubt_of_sample(400).unwrap().contains("off by 5 points"));
        assert_eq!(doubt_of_sample(2500), None);
    }

    #[test]
    fn a_budget_is_a_percentage() {
        assert_eq!("0.25%".parse::<Budget>().unwrap().to_string(), "0.25%");
        assert!(["2", "0%", "-1%", "101%", "NaN%", ""].iter().all(|text| text.parse::<Budget>().is_err()));
    }
}
