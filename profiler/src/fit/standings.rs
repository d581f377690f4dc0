//! How challengers stand against the holder of a race, by the goal's measure.

use crate::{
    trial::{Entry, Trimmed},
    tune::Goal,
};

/// The scatter of one run's time and peak RSS that is assumed until the runs show their own.
const ASSUMED_NOISE: (f64, f64) = (1.05, 1.005);
/// A smaller gain is not worth leaving the prediction for.
const LEAST_GAIN: f64 = 0.002;
/// A favoured lever loses its favour when the memory that it adds costs the goal more than this.
const TOLERATED_LOSS: f64 = 0.01;

/// The challengers' costs relative to the holder's, and the standard error of each.
#[derive(Default)]
pub struct Standings {
    costs: Vec<(String, f64)>,
    error: f64,
}

impl Standings {
    /// `entries` start with the holder, and have all run `rounds` times. Runs are compared within their round, since the
    /// machine's speed drifts.
    pub fn of(entries: &[&Entry], goal: Goal, rounds: usize) -> Self {
        let against_holder = |entry: &&Entry| {
            let pairs = entry.samples.iter().zip(&entries[0].samples);
            let differences = pairs.map(|(run, holders)| run.cost(goal) - holders.cost(goal));
            Some((entry.allocator.name.clone(), Trimmed::of(differences.collect())?))
        };
        let challengers: Vec<(String, Trimmed)> = entries[1..].iter().filter_map(against_holder).collect();
        // The assumed noise of two runs counts as one more observation.
        let assumed = 2.0 * goal.cost(ASSUMED_NOISE.0, ASSUMED_NOISE.1).powi(2);
        // A trimmed mean scatters more than its drawn-in values show.
        let widened = |trimmed: &Trimmed| trimmed.squares * (rounds as f64 / trimmed.kept as f64).powi(2);
        let squares: f64 = challengers.iter().map(|(_, trimmed)| widened(trimmed)).sum();
        let variance = (assumed + squares) / (1 + challengers.len() * (rounds - 1)) as f64;
        Self {
            costs: challengers.into_iter().map(|(name, trimmed)| (name, trimmed.mean)).collect(),
            error: (variance / rounds as f64).sqrt(),
        }
    }

    /// Reverses the burden of proof: unless it costs memory, the challenger wins where it is not clearly behind.
    pub fn favour(&mut self, name: &str, entries: &[&Entry], goal: Goal) {
        let peak = |entry: &Entry| entry.samples.iter().map(|run| run.peak_rss).max().unwrap_or(0).max(1) as f64;
        for ((challenger, cost), entry) in self.costs.iter_mut().zip(&entries[1..]) {
            if challenger == name && goal.cost(1.0, peak(entry) / peak(entries[0])) <= TOLERATED_LOSS {
                *cost -= 2.0 * self.error;
            }
        }
    }

    /// Whether more runs could still show the challenger to be ahead.
    pub fn is_in_contention(&self, name: &str) -> bool {
        self.costs.iter().any(|(challenger, cost)| challenger == name && *cost < self.error)
    }

    /// Those of `names` that are clearly behind the best of them, or not among the first `room`.
    pub fn beaten(&self, names: &[&str], room: usize) -> Vec<String> {
        let mut field: Vec<&(String, f64)> = self.costs.iter().filter(|(name, _)| names.contains(&&**name)).collect();
        field.sort_by(|left, right| left.1.total_cmp(&right.1));
        let is_beaten =
            |&(place, (_, cost)): &(usize, &&(String, f64))| place >= room || *cost > field[0].1 + 2.0 * self.error;
        field.iter().enumerate().filter(is_beaten).map(|(_, (name, _))| name.clone()).collect()
    }

    pub fn forget(&mut self, names: &[String]) {
        self.costs.retain(|(name, _)| !names.contains(name));
    }

    /// The challengers that are neither clearly behind nor clearly ahead.
    pub fn undecided(&self) -> usize {
        self.costs.iter().filter(|&&(_, cost)| (-3.0 * self.error..self.error).contains(&cost)).count()
    }

    pub fn winners(&self) -> Vec<&str> {
        let mut ahead: Vec<&(String, f64)> =
            self.costs.iter().filter(|(_, cost)| *cost < -self.error.max(LEAST_GAIN)).collect();
        ahead.sort_by(|left, right| left.1.total_cmp(&right.1));
        ahead.into_iter().map(|(name, _)| name.as_str()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trial::{Allocator, Sample};

    fn table<const RUNS: usize>(goal: Goal, field: &[(&str, [f64; RUNS], u64)]) -> Standings {
        let entry = |&(name, times, peak_rss): &(&str, [f64; RUNS], u64)| {
            let samples = times.into_iter().enumerate().map(|(round, time)| Sample::plain(round, time, peak_rss));
            Entry { samples: samples.collect(), ..Entry::new(Allocator::tuned(name, name)) }
        };
        let entries: Vec<Entry> = field.iter().map(entry).collect();
        let entries: Vec<&Entry> = entries.iter().collect();
        let mut table = Standings::of(&entries, goal, RUNS);
        table.favour("favoured", &entries, goal);
        table
    }

    #[test]
    fn the_goal_decides_between_time_and_memory() {
        let field =
            [("holder", [1.0; 3], 100), ("quick", [0.9; 3], 130), ("lean", [1.2; 3], 90), ("both", [0.95; 3], 95)];
        assert_eq!(table(Goal::Speed, &field).winners(), ["quick", "both"]);
        assert_eq!(table(Goal::Memory, &field).winners(), ["lean", "both"]);
        assert_eq!(table(Goal::Balanced, &field).winners(), ["both"]);
    }

    #[test]
    fn a_favoured_lever_wins_a_draw_unless_it_costs_memory() {
        let wins = |times, peak_rss| {
            let field = [("holder", [0.9, 1.1, 1.0], 100), ("favoured", times, peak_rss)];
            table(Goal::Balanced, &field).winners() == ["favoured"]
        };
        assert!(wins([1.1, 0.9, 1.0], 100));
        assert!(!wins([1.1, 0.9, 1.0], 103));
        assert!(!wins([1.2, 1.4, 1.3], 100));
    }

    #[test]
    fn one_disturbed_run_hides_no_gain() {
        let field = [("holder", [1.0, 1.01, 0.99, 1.0, 4.0], 100), ("quick", [0.9, 0.91, 0.89, 0.9, 0.9], 100)];
        assert_eq!(table(Goal::Speed, &field).winners(), ["quick"]);
    }

    #[test]
    fn a_drifting_machine_hides_no_gain() {
        let field = [("holder", [1.0, 1.5, 2.0, 1.2, 1.8], 100), ("quick", [0.9, 1.35, 1.8, 1.1, 1.6], 100)];
        assert_eq!(table(Goal::Speed, &field).winners(), ["quick"]);
    }

    #[test]
    fn the_clearly_beaten_and_the_hindmost_leave() {
        let table = table(Goal::Speed, &[("holder", [1.0], 9), ("a", [1.1], 9), ("b", [1.12], 9), ("c", [1.6], 9)]);
        assert_eq!(table.beaten(&["a", "b", "c"], 3), ["c"]);
        assert_eq!(table.beaten(&["a", "b", "c"], 1), ["b", "c"]);
    }

    #[test]
    fn the_prediction_stands_against_noise() {
        let table = table(
            Goal::Speed,
            &[("holder", [0.9, 1.1, 1.0], 100), ("lucky", [1.08, 0.88, 0.98], 100), ("slow", [1.4, 1.5, 1.3], 100)],
        );
        assert!(table.winners().is_empty());
        assert!(table.is_in_contention("lucky") && !table.is_in_contention("slow"));
    }
}
