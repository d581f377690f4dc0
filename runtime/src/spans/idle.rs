//! How much of the free memory nothing has needed for a while: the least that there has been in that time.

/// More than the steps in the longest wait.
const STEPS: usize = 12;

#[derive(Clone, Copy, Default)]
struct Step {
    /// In milliseconds.
    end: u64,
    low: usize,
}

#[derive(Default)]
pub struct LowWater {
    /// The newest first.
    steps: [Step; STEPS],
    /// The least since the newest step ended.
    low: usize,
}

impl LowWater {
    /// Follows each fall in the free bytes.
    #[inline]
    pub fn note(&mut self, free: usize) {
        self.low = self.low.min(free);
    }

    /// Closes the present step, which counts as having ended at `end`.
    pub fn end_step(&mut self, end: u64, free: usize) {
        self.steps.rotate_right(1);
        self.steps[0] = Step { end, low: core::mem::replace(&mut self.low, free) };
    }

    /// The bytes that have been free ever since `time`.
    pub fn idle_since(&self, time: u64) -> usize {
        self.steps.iter().filter(|step| step.end > time).fold(self.low, |low, step| low.min(step.low))
    }

    /// Takes it that `bytes` more, or fewer, have been free all along.
    pub fn shift(&mut self, bytes: isize) {
        let lows = self.steps.iter_mut().map(|step| &mut step.low).chain([&mut self.low]);
        lows.for_each(|low| *low = low.saturating_add_signed(bytes));
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn only_what_no_wave_has_used_is_idle() {
        let mut water = LowWater::default();
        water.end_step(1000, 100);
        water.note(30);
        water.end_step(2000, 100);
        water.end_step(3000, 100);
        assert_eq!([500, 1500, 2500].map(|time| water.idle_since(time)), [0, 30, 100]);
        water.shift(-40);
        assert_eq!([1500, 2500].map(|time| water.idle_since(time)), [0, 60]);
    }
}
