//! The decisions that a model cannot make with confidence.

use super::{
    bursts::Bursts,
    contexts::{Forecast, key_for_speed},
    goal::Goal,
};
use crate::{host::text::MIB, profile::Profile};
use heapfit_config::{Alignment, ContextKey, Fallback, Layout, limits::BLOCK_SIZE};

/// Which blocks get slabs of their own. The tuner itself only chooses among `None` and `ByContext`: the others name sites
/// by their addresses, which a rebuild changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separation {
    None,
    /// Sites whose blocks live about as long share a pool.
    ByLifetime,
    /// Each site that holds much memory has its own, and the lesser ones are grouped by lifetime.
    BySite,
    /// The same, looking one frame further where a wrapper hides its callers.
    ByCaller,
    /// The runtime finds the busiest calling contexts.
    ByContext(ContextKey),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pages {
    /// No huge pages; slabs are prefaulted in batches instead.
    Small,
    HugeSlabs,
    Huge,
    /// The same, and large blocks are faulted in as they are allocated.
    HugePrefaulted,
}

/// How much freed memory stays resident for reuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    /// Next to none, and large blocks have mappings of their own.
    Little,
    /// As much as does not raise the peak.
    BelowPeak,
    /// All of it, even while the heap grows.
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choices {
    pub separation: Separation,
    pub layout: Layout,
    pub pages: Pages,
    pub reuse: Reuse,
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
    Reuse(Reuse),
    Fallback(Fallback),
}

impl Lever {
    /// Whether it nearly always saves time where it costs no memory. Only a run can show what memory it costs.
    pub fn is_favoured(self) -> bool {
        self == Self::Pages(Pages::HugePrefaulted)
    }
}

impl std::fmt::Display for Lever {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(match self {
            Self::Separation(Separation::None) => "no pools for contexts",
            Self::Separation(Separation::ByLifetime) => "site pools by lifetime",
            Self::Separation(Separation::BySite) => "a pool for each large site",
            Self::Separation(Separation::ByCaller) => "site pools behind wrappers",
            Self::Separation(Separation::ByContext(ContextKey::Caller)) => "pools by caller",
            Self::Separation(Separation::ByContext(ContextKey::Stack)) => "pools by caller and stack height",
            Self::Layout(Layout::Bitmap) => "bitmap slabs",
            Self::Layout(Layout::List) => "free-list slabs",
            Self::Pages(Pages::Small) => "no huge pages",
            Self::Pages(Pages::HugeSlabs) => "huge pages for slabs",
            Self::Pages(Pages::Huge) => "huge pages for large blocks too",
            Self::Pages(Pages::HugePrefaulted) => "prefaulting large blocks",
            Self::Reuse(Reuse::All) => "keeping freed large blocks",
            Self::Reuse(Reuse::BelowPeak) => "keeping freed memory below the peak",
            Self::Reuse(Reuse::Little) => "releasing freed memory at once",
            Self::Fallback(Fallback::Heapfit) => "no fallback",
            Self::Fallback(Fallback::System) => "the system allocator outside the pools",
        })
    }
}

impl Choices {
    /// The answers that are right most often, and cost least when they are wrong.
    pub fn predicted(profile: &Profile, goal: Goal) -> Self {
        // Placement matters once the blocks no longer fit in a core's own cache.
        let outgrows_cache = profile.is_from_bursts() || profile.peak_bytes >= 2 * MIB;
        // Where blocks change threads, each further pool means more slabs whose records pass between cores.
        let posted: u64 = profile.sizes.iter().map(|row| row.usage.cross_thread_frees).sum();
        let for_speed = goal != Goal::Memory && outgrows_cache && posted <= profile.allocations / 10;
        // A budgeted profile sees no lifetimes, so it cannot rule pinning out, nor show that the coarser key will do.
        // A sampled one misses the few survivors of a burst, and their pages are what a service holds all day.
        let may_hide_survivors = profile.sampling().is_some() && Bursts::of(profile).is_some_and(|it| it.goes_on);
        let for_memory = if profile.is_from_bursts() || may_hide_survivors {
            Some(ContextKey::Stack)
        } else {
            Forecast::of(profile).and_then(Forecast::best_key)
        };
        let key = for_memory.or_else(|| for_speed.then(|| key_for_speed(profile)));
        Self {
            separation: key.map_or(Separation::None, Separation::ByContext),
            layout: Layout::Bitmap,
            pages: match goal {
                Goal::Memory => Pages::Small,
                _ if has_large(profile) && fills_its_blocks(profile) => Pages::Huge,
                _ => Pages::HugeSlabs,
            },
            reuse: if goal == Goal::Memory { Reuse::Little } else { Reuse::BelowPeak },
            fallback: Fallback::Heapfit,
            alignment: Alignment::Sixteen,
        }
    }

    /// The changes to the prediction that the profile makes worth a trial.
    pub fn doubts(profile: &Profile, goal: Goal) -> Vec<Lever> {
        let has_large = has_large(profile);
        let churns_large = has_large && large_bytes(profile).1 >= profile.peak_bytes / 2;
        let is_busy = profile.allocations >= 100_000;
        let (for_time, for_memory) = (goal != Goal::Memory, goal == Goal::Memory);
        // A trial ends too soon to show what a service would hold all day, so it may not undo what the model does for that.
        let forecast = Forecast::of(profile);
        let may_mix = forecast.and_then(Forecast::best_key).is_none();
        let pins = forecast.is_some_and(Forecast::pins_much);
        let levers = [
            (Lever::Separation(Separation::None), may_mix),
            (Lever::Separation(Separation::ByContext(ContextKey::Caller)), may_mix),
            (Lever::Separation(Separation::ByContext(ContextKey::Stack)), true),
            (Lever::Layout(Layout::List), for_time && is_busy && !pins),
            (Lever::Pages(Pages::Small), for_time),
            (Lever::Pages(Pages::HugeSlabs), for_time),
            (Lever::Pages(Pages::Huge), for_time && has_large),
            (Lever::Pages(Pages::HugePrefaulted), for_time && has_large),
            (Lever::Reuse(Reuse::All), for_time && churns_large),
            (Lever::Reuse(Reuse::BelowPeak), for_memory && churns_large),
            // With few calls there is little time to gain, and the system allocator may pack tighter.
            (Lever::Fallback(Fallback::System), !pins && (for_memory || !is_busy)),
        ];
        let predicted = Self::predicted(profile, goal);
        let is_doubt = |&(lever, worth_it): &(Lever, bool)| worth_it && predicted.with(lever) != predicted;
        levers.into_iter().filter(is_doubt).map(|(lever, _)| lever).collect()
    }

    pub fn with(self, lever: Lever) -> Self {
        match lever {
            Lever::Separation(separation) => Self { separation, ..self },
            Lever::Layout(layout) => Self { layout, ..self },
            Lever::Pages(pages) => Self { pages, ..self },
            Lever::Reuse(reuse) => Self { reuse, ..self },
            Lever::Fallback(fallback) => Self { fallback, ..self },
        }
    }
}

/// The bytes of blocks above the largest class: those alive at the peak, and all that were freed.
fn large_bytes(profile: &Profile) -> (u64, u64) {
    let large = profile.sizes.iter().filter(|row| row.size > u64::from(*BLOCK_SIZE.end())).map(|row| &row.usage);
    large.fold((0, 0), |sum, it| (sum.0 + it.bytes_at_peak, sum.1 + it.bytes.saturating_sub(it.bytes_at_end)))
}

fn has_large(profile: &Profile) -> bool {
    let (at_peak, freed) = large_bytes(profile);
    at_peak.max(freed / 8) >= (profile.peak_bytes / 10).max(4 * MIB)
}

/// Whether nearly all live bytes were resident near the peak of every run, so that huge pages would add little.
fn fills_its_blocks(profile: &Profile) -> bool {
    profile.runs.iter().all(|run| {
        let census = run.detail.at_peak.as_ref().filter(|census| census.live >= profile.peak_bytes / 2);
        census.is_some_and(|census| census.pages.as_ref().is_some_and(|pages| pages.untouched <= census.live / 32))
    })
}
