//! The goal, and the decisions that a model cannot make with confidence.

use crate::profile::Profile;
use heapfit_config::{Alignment, Fallback, Layout};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Goal {
    /// Less time, without paying much memory for it
    #[default]
    Balanced,
    /// The least time
    Speed,
    /// The lowest peak memory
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
}

impl std::fmt::Display for Goal {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// Which call sites get slabs of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separation {
    None,
    /// Sites whose blocks live about as long share a pool.
    ByLifetime,
    /// Each site that holds much memory has its own.
    BySite,
    /// The same, looking one frame further where a wrapper hides its callers.
    ByCaller,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pages {
    /// No huge pages; slabs are prefaulted in batches instead.
    Small,
    HugeSlabs,
    Huge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choices {
    pub separation: Separation,
    pub layout: Layout,
    pub pages: Pages,
    /// Whether freed large blocks stay resident for reuse even while the heap grows.
    pub hoard: bool,
    pub fallback: Fallback,
    /// Never the tuner's own choice: eight-byte alignment can break a program.
    pub alignment: Alignment,
}

/// One choice, set one way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lever {
    Separation(Separation),
    Layout(Layout),
    Pages(Pages),
    Hoard(bool),
    Fallback(Fallback),
}

impl Choices {
    /// The answers that are right most often, and cost least when they are wrong.
    pub fn predicted(profile: &Profile, goal: Goal) -> Self {
        let _ = profile;
        Self {
            separation: if goal == Goal::Memory { Separation::None } else { Separation::BySite },
            layout: Layout::Bitmap,
            pages: if goal == Goal::Memory { Pages::Small } else { Pages::HugeSlabs },
            hoard: false,
            fallback: Fallback::Heapfit,
            alignment: Alignment::Sixteen,
        }
    }

    pub fn with(self, lever: Lever) -> Self {
        match lever {
            Lever::Separation(separation) => Self { separation, ..self },
            Lever::Layout(layout) => Self { layout, ..self },
            Lever::Pages(pages) => Self { pages, ..self },
            Lever::Hoard(hoard) => Self { hoard, ..self },
            Lever::Fallback(fallback) => Self { fallback, ..self },
        }
    }
}
