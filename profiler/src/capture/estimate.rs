//! What a burst stands for, and how far the total of all bursts may be off. Times are nanoseconds.
//!
//! A burst's calls came in the time that the program had to itself, which is the burst's length less what the probes took.
//! Where that is a small difference of two large times, the total is not known, and only shares are.

use super::{budget::Spacing, event::Note};
use std::collections::VecDeque;

/// The probes take between these multiples of their calculated cost.
const COST_RANGE: [f64; 2] = [0.6, 1.6];
/// A burst is saturated when the probes took more than this share of it.
const SATURATED: f64 = 0.6;
/// The program's own time cannot be told from zero when it is less than this share of the probes'.
const RESOLUTION: f64 = 0.03;
const SATURATED_REMEMBERED: usize = 64;
/// A burst that ends after so many hits without a gap has seen only the start of a batch.
const FLOOD: u64 = 32;

/// A stretch of time with the probes on.
#[derive(Clone, Copy)]
pub(super) struct Burst {
    pub start: u64,
    pub end: u64,
    pub cost: f64,
    pub hits: u64,
    pub spacing: Spacing,
}

/// The time that passed unobserved, and the processor time that the target had in it.
#[derive(Clone, Copy)]
pub(super) struct Rest {
    pub length: u64,
    pub busy: u64,
}

impl Burst {
    fn length(&self) -> f64 {
        (self.end - self.start) as f64
    }

    /// The time in gaps, those at both ends too, which was surely the program's own.
    fn idle(&self) -> f64 {
        let Spacing { first, last, gaps, gap_time, .. } = self.spacing;
        let ends = [first.saturating_sub(self.start), self.end.saturating_sub(last)];
        let at_ends: u64 = ends.into_iter().filter(|&time| time >= Spacing::GAP).sum();
        let in_hits = gaps as f64 * self.cost / self.hits.max(1) as f64;
        ((gap_time + at_ends) as f64 - in_hits).clamp(0.0, self.length())
    }

    fn own_time(&self, cost_factor: f64) -> f64 {
        (self.length() - cost_factor * self.cost).max(self.idle())
    }

    fn is_flooded(&self) -> bool {
        2 * self.spacing.batch > self.hits && (self.spacing.batch >= FLOOD || self.spacing.gaps == 0)
    }

    /// The least and the most that its weight can be.
    fn weights(&self, rest: Rest) -> [f64; 2] {
        // The burst began somewhere in a gap, and has on average missed as much of it as it saw.
        let Spacing { first, gaps, gap_time, .. } = self.spacing;
        let missed = (gap_time / (2 * gaps.max(1))).max(first.saturating_sub(self.start)) as f64;
        let [most_own, least_own] = COST_RANGE.map(|factor| self.own_time(factor));
        // A flood that the burst cut short may have gone on for all the time in which the target ran.
        let flood = if self.is_flooded() { rest.busy.min(rest.length) as f64 / (least_own - self.idle()) } else { 0.0 };
        [rest.length as f64 / (most_own + missed).max(1.0), (rest.length as f64 / least_own).max(flood)]
            .map(|it| 1.0 + it)
    }
}

/// Turns bursts into weights, and keeps count of their doubt.
#[derive(Default)]
pub(super) struct Scale {
    /// The latest bursts that were nearly all probing: their own time, their cost and the rest after them.
    saturated: VecDeque<[f64; 3]>,
    /// Hits that count once, since no rest followed them.
    unscaled: f64,
    /// The hits that the bursts stand for, and the least and the most that those can be.
    scaled: f64,
    bounds: [f64; 2],
    /// What the spread of the bursts' rates is calculated from: sums of the time that each stands for, of its square, of
    /// its product with the hits, and of their square.
    sums: [f64; 4],
    bursts: u32,
}

impl Scale {
    pub fn count_in_full(&mut self, hits: u64) {
        self.unscaled += hits as f64;
    }

    /// How many calls each one in the burst stands for.
    pub fn weight(&mut self, burst: &Burst, rest: Rest) -> f64 {
        let weight = self.likeliest(burst, rest.length as f64);
        if burst.hits > 0 {
            let ([least, most], hits) = (burst.weights(rest), burst.hits as f64);
            let (time, estimate) = (burst.length() + rest.length as f64, hits * weight);
            self.scaled += estimate;
            self.bounds = [self.bounds[0] + hits * least.min(weight), self.bounds[1] + hits * most.max(weight)];
            let terms = [time, time * time, time * estimate, estimate * estimate];
            self.sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            self.bursts += 1;
        }
        weight
    }

    fn likeliest(&mut self, burst: &Burst, rest: f64) -> f64 {
        let own_time = burst.own_time(1.0);
        if own_time >= (1.0 - SATURATED) * burst.length() {
            return 1.0 + rest / own_time.max(1.0);
        }
        // A small difference of two large times is mostly noise, and uneven weights would drown the shares. So such
        // bursts share one weight, which a few disturbed ones cannot move.
        self.saturated.drain(..self.saturated.len().saturating_sub(SATURATED_REMEMBERED));
        self.saturated.push_back([own_time, burst.cost, rest]);
        let mut parts: Vec<f64> = self.saturated.iter().map(|[own_time, cost, _]| own_time / cost).collect();
        parts.sort_by(f64::total_cmp);
        let total = |part: usize| self.saturated.iter().map(|burst| burst[part]).sum::<f64>();
        1.0 + total(2) / (parts[(parts.len() - 1) / 2].max(RESOLUTION) * total(1))
    }

    /// `None` if nothing was scaled.
    pub fn doubt(&self) -> Option<Note> {
        let ([time, squares, products, estimates], bursts) = (self.sums, f64::from(self.bursts));
        let rate = self.scaled / time;
        let variance = (estimates - 2.0 * rate * products + rate * rate * squares).max(0.0) * bursts / (bursts - 1.0);
        // Near enough to Student's t. A factor serves better than a difference, since rates are skewed.
        let chance = ((2.0 + 5.0 / (bursts - 1.0)) * variance.sqrt() / self.scaled).exp();
        let chance = if self.bursts < 3 { f64::INFINITY } else { chance };
        let part = |scaled: f64| (self.unscaled + scaled) / (self.unscaled + self.scaled);
        (self.bursts > 0)
            .then(|| Note::Doubt { low: part(self.bounds[0] / chance), high: part(self.bounds[1] * chance) })
    }
}

/// A warning if a share from so few sampled calls could well be off by more than two points.
pub(super) fn doubt_of_shares(calls: u64) -> Option<String> {
    let points = (100.0 / (calls.max(1) as f64).sqrt()).round();
    (points > 2.0).then(|| {
        format!(
            "only {calls} allocations were sampled, so shares may be off by {points} points; record for longer, or \
             raise --budget"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::{super::budget::Account, *};

    /// A model program makes `batch` hits, each after `work`, and then sleeps.
    struct Model {
        batch: u64,
        work: u64,
        sleep: u64,
        /// What a hit costs, and what it is taken to cost.
        hit: u64,
        assumed: f64,
    }

    /// Of a minute: the share of the time that the probes took, and the estimate and its bounds over the true hits.
    fn simulate(budget: &str, Model { batch, work, sleep, hit, assumed }: Model) -> (f64, [f64; 3]) {
        let (mut account, mut scale) = (Account::new(budget.parse().unwrap()), Scale::default());
        let (mut time, mut spent, mut estimate, mut chance) = (1, 0, 0.0, fastrand::Rng::with_seed(1));
        let period = batch * work + sleep;
        while time < 60_000_000_000 {
            let mut burst = Burst { start: time, end: time, cost: 0.0, hits: 0, spacing: Spacing::default() };
            let phase = chance.u64(..period);
            let mut made = if phase < batch * work { phase / work } else { 0 };
            burst.end += if phase < batch * work { 0 } else { period - phase };
            while account.covers(burst.end - time, burst.cost) && burst.end - time < 100_000_000 {
                burst.end += work + hit + if made == batch { sleep } else { 0 };
                burst.spacing.add(burst.end, false);
                (made, burst.hits, burst.cost) = (made % batch + 1, burst.hits + 1, burst.cost + assumed);
            }
            let is_overdrawn = !account.covers(burst.end - time, burst.cost);
            account.settle(burst.end - time, burst.cost);
            let length = if is_overdrawn { account.pause(chance.f64()) } else { 0 };
            account.settle(length, 0.0);
            estimate += burst.hits as f64 * scale.weight(&burst, Rest { length, busy: length / period * batch * work });
            (time, spent) = (burst.end + length, spent + burst.hits * hit);
        }
        let ratio = estimate / ((time - spent) as f64 / period as f64 * batch as f64);
        let Some(Note::Doubt { low, high }) = scale.doubt() else { panic!("there were bursts") };
        (spent as f64 / time as f64, [ratio * low, ratio, ratio * high])
    }

    #[test]
    fn the_slowdown_keeps_to_the_budget_and_the_weights_make_up_for_the_pauses() {
        for (budget, share) in [("0.5%", 0.005), ("2%", 0.02), ("10%", 0.1)] {
            for work in [500, 5_000, 500_000] {
                let (slowdown, [_, ratio, _]) =
                    simulate(budget, Model { batch: 1, work, sleep: 0, hit: 4000, assumed: 4000.0 });
                assert!(slowdown <= share * 1.05 && (ratio - 1.0).abs() < 0.03, "{budget} {work}: {slowdown} {ratio}");
            }
        }
    }

    #[test]
    fn the_interval_holds_whatever_the_batches_and_the_error_in_the_cost() {
        for (batch, work, sleep) in
            [(12, 20, 1_000_000), (10_000, 10, 20_000_000), (1, 10, 0), (1, 100_000, 0), (300, 50_000, 9_000_000)]
        {
            for assumed in [14_000.0, 20_000.0, 30_000.0] {
                let (_, [low, _, high]) = simulate("2%", Model { batch, work, sleep, hit: 20_000, assumed });
                assert!(low <= 1.0 && 1.0 <= high, "{batch} {work} {assumed}: {low} {high}");
                assert!(high < 4.0 * low || batch != 12, "{low} {high}");
            }
        }
    }

    #[test]
    fn a_disturbed_burst_leaves_the_weights_even() {
        let mut scale = Scale::default();
        let mut weight = |end| {
            let spacing = Spacing { last: end, ..Spacing::default() };
            scale.weight(&Burst { start: 0, end, cost: 2e6, hits: 100, spacing }, Rest { length: 100_000_000, busy: 0 })
        };
        let calm = [(); 5].map(|()| weight(2_010_000))[4];
        assert_eq!([weight(3_200_000), weight(2_010_000)].map(f64::round), [calm.round(); 2]);
    }

    #[test]
    fn a_small_sample_is_doubted() {
        assert!(doubt_of_shares(400).unwrap().contains("off by 5 points"));
        assert_eq!(doubt_of_shares(2500), None);
    }
}
