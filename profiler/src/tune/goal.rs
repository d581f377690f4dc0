//! What a config is tuned for.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Goal {
    /// Less time, without paying much memory for it
    #[default]
    Balanced,
    /// The least time
    Speed,
    /// The least memory, at its peak and over time
    Memory,
}

impl Goal {
    /// How bad it is to take `time` and `memory` times as much as something else. Zero is as good, and less is better.
    pub fn cost(self, time: f64, memory: f64) -> f64 {
        let (for_time, for_memory) = match self {
            Self::Balanced => (1.0, 0.75),
            Self::Speed => (1.0, 0.05),
            Self::Memory => (0.05, 1.0),
        };
        for_time * time.ln() + for_memory * memory.ln()
    }

    /// The same with memory counted at its peak and over time, in equal parts.
    pub(crate) fn cost_over_time(self, time: f64, peak: f64, mean: f64) -> f64 {
        self.cost(time, (peak * mean).sqrt())
    }
}

impl std::fmt::Display for Goal {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}
