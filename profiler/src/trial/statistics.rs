//! Estimates from a few noisy runs.
//!
//! Disturbances multiply a run's time and come as rare outliers, so the estimate is a 20% trimmed mean of logarithms,
//! with Tukey and McLaughlin's interval. Below five runs nothing is trimmed, and that is Student's interval.

/// Differences under this fraction count as noise however steady they are.
const NEGLIGIBLE: f64 = 0.01;

/// A positive figure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// The 95% confidence interval. One run gives none.
    pub interval: Option<(f64, f64)>,
}

impl Estimate {
    pub(super) fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        Self::around(values.map(f64::ln).collect(), f64::exp)
    }

    /// For values that may be zero or negative, and so have no logarithm.
    pub(super) fn of_any(values: &[f64]) -> Option<Self> {
        if values.iter().all(|&value| value > 0.0) {
            return Self::of(values.iter().copied());
        }
        Self::around(values.to_vec(), |value| value)
    }

    fn around(values: Vec<f64>, back: fn(f64) -> f64) -> Option<Self> {
        let Trimmed { mean: centre, squares, kept } = Trimmed::of(values)?;
        let interval = (kept > 1).then(|| {
            let margin = student(kept - 1) * (squares / (kept * (kept - 1)) as f64).sqrt();
            (back(centre - margin), back(centre + margin))
        });
        Some(Self { value: back(centre), interval })
    }

    /// The same relative uncertainty around another value.
    pub(super) fn centred_on(self, value: f64) -> Self {
        let factor = value / self.value;
        Self { value, interval: self.interval.map(|(low, high)| (low * factor, high * factor)) }
    }

    /// For a ratio from so many `runs`: an interval that is wide enough for the best of several `tries`, one of which is
    /// often ahead by luck. It comes near Bonferroni's for one side.
    pub(super) fn as_best_of(self, tries: usize, runs: usize) -> Self {
        let (sides, freedom) = ((tries as f64 / 2.0).max(1.0), (runs - runs / 5 * 2).max(2) - 1);
        let factor = sides.powf(1.0 / freedom as f64).max(1.0 + 0.2 * sides.ln());
        let widen = |end: f64| self.value * (end / self.value).powf(factor);
        Self { interval: self.interval.map(|(low, high)| (widen(low), widen(high))), ..self }
    }

    /// For a ratio: whether the runs fail to tell it from 1.
    pub fn within_noise(self) -> bool {
        (self.value - 1.0).abs() < NEGLIGIBLE || self.interval.is_none_or(|(low, high)| low <= 1.0 && 1.0 <= high)
    }
}

/// The middle three fifths of some values, which one disturbed run cannot move.
pub(crate) struct Trimmed {
    pub mean: f64,
    /// The squared deviations of all values, once the outer ones are drawn in to the nearest that is kept.
    pub squares: f64,
    pub kept: usize,
}

impl Trimmed {
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let (count, trim) = (values.len(), values.len() / 5);
        let kept = &values[trim..count - trim];
        let (&lowest, &highest) = (kept.first()?, kept.last()?);
        let winsorised: Vec<f64> = values.iter().map(|value| value.clamp(lowest, highest)).collect();
        let winsorised_mean = mean(&winsorised);
        let squares = winsorised.iter().map(|value| (value - winsorised_mean).powi(2)).sum();
        Some(Self { mean: mean(kept), squares, kept: kept.len() })
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The 97.5% point of Student's distribution. Past the table, a series in `1 / freedom` is right to three digits.
fn student(freedom: usize) -> f64 {
    let series = || 1.96 + 2.372 / freedom as f64 + 3.2 / (freedom as f64).powi(2);
    [12.706, 4.303, 3.182, 2.776, 2.571, 2.447].get(freedom - 1).copied().unwrap_or_else(series)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(values: &[f64]) -> Estimate {
        Estimate::of(values.iter().copied()).unwrap()
    }

    #[test]
    fn an_outlier_does_not_hide_a_gain() {
        let ratio = estimate(&[0.60, 0.61, 0.59, 0.60, 2.5]);
        assert!((ratio.value - 0.6).abs() < 0.01 && !ratio.within_noise(), "{ratio:?}");
    }

    #[test]
    fn scatter_one_run_and_tiny_differences_are_noise() {
        assert!(estimate(&[0.8, 1.1, 0.9, 1.05, 0.95]).within_noise());
        assert!(estimate(&[0.5]).within_noise());
        assert!(estimate(&[0.998; 9]).within_noise());
        assert_eq!(Estimate::of(std::iter::empty()), None);
    }

    #[test]
    fn the_best_of_ten_equals_seldom_wins() {
        let mut random = fastrand::Rng::with_seed(2);
        for runs in [2, 3, 5, 7, 30] {
            let mut run = || (0.05 * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0)).exp();
            let mut wins = || {
                let ratio = Estimate::of((0..runs).map(|_| run())).unwrap().as_best_of(10, runs);
                ratio.value < 1.0 && !ratio.within_noise()
            };
            let lucky = (0..1000).filter(|_| (0..10).any(|_| wins())).count();
            assert!(lucky < 90, "{runs} runs: {lucky} of 1000");
        }
    }

    #[test]
    fn intervals_hold_the_truth_about_95_times_in_100() {
        let mut random = fastrand::Rng::with_seed(1);
        for runs in [2, 3, 5, 7, 10, 30] {
            let mut run = || (0.05 * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0)).exp();
            let mut covers = || {
                let (low, high) = Estimate::of((0..runs).map(|_| run())).unwrap().interval.unwrap();
                low <= 1.0 && 1.0 <= high
            };
            let covered = (0..2000).filter(|_| covers()).count();
            assert!((1840..=1960).contains(&covered), "{runs} runs: {covered} of 2000");
        }
    }
}
