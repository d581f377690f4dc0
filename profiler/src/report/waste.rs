//! The bytes that allocators lose by rounding requests up to their size classes.

use super::measures::share;
use crate::profile::Profile;
use heapfit_config::{Config, Fallback, ladder, limits::BLOCK_SIZE};

/// An allocator's size classes.
pub enum Classes {
    Glibc,
    Jemalloc,
    Mimalloc,
    /// These, ascending. Only the sizes in `pooled`, if it is given, are heapfit's, and the rest are glibc's.
    Heapfit {
        sizes: Vec<u32>,
        pooled: Option<Vec<u32>>,
    },
}

impl Classes {
    pub fn of(config: &Config) -> Self {
        let pools = || config.pools.iter().map(|pool| pool.size).collect();
        let sizes = ladder::complete(&Self::chosen(config));
        Self::Heapfit { sizes, pooled: (config.fallback == Fallback::System).then(pools) }
    }

    /// The sizes that a config names, as classes or as pools.
    pub(super) fn chosen(config: &Config) -> Vec<u32> {
        config.size_classes.iter().copied().chain(config.pools.iter().map(|pool| pool.size)).collect()
    }

    /// The bytes that a request occupies, with its header if it has one. `None` above heapfit's largest class: such
    /// blocks get whole pages nearly everywhere, and the pages that they do not touch cost nothing.
    pub fn footprint(&self, size: u64) -> Option<u64> {
        if size > u64::from(*BLOCK_SIZE.end()) {
            return None;
        }
        Some(match self {
            Self::Glibc => (size + 8).next_multiple_of(16).max(32),
            // Up to this size the two have the same classes: 8, then four for each doubling, 16 bytes apart at least.
            Self::Jemalloc | Self::Mimalloc if size <= 8 => 8,
            Self::Jemalloc | Self::Mimalloc => size.next_multiple_of((size.next_power_of_two() / 8).max(16)),
            Self::Heapfit { sizes, pooled } => {
                let class = sizes.get(sizes.partition_point(|&class| u64::from(class) < size))?;
                if pooled.as_ref().is_some_and(|pooled| !pooled.contains(class)) {
                    return Self::Glibc.footprint(size);
                }
                u64::from(*class)
            }
        })
    }

    pub(super) fn waste(&self, profile: &Profile) -> Waste {
        let (mut at_peak, mut overall) = (Loss::default(), Loss::default());
        for row in &profile.sizes {
            if let Some(footprint) = self.footprint(row.size) {
                at_peak.add(footprint.saturating_mul(row.usage.live_at_peak), row.usage.bytes_at_peak);
                overall.add(footprint.saturating_mul(row.usage.count), row.usage.bytes);
            }
        }
        Waste {
            bytes_at_peak: at_peak.lost,
            share_at_peak: share(at_peak.lost, at_peak.requested),
            bytes: overall.lost,
            share: share(overall.lost, overall.requested),
        }
    }
}

#[derive(Default)]
struct Loss {
    requested: u64,
    lost: u64,
}

impl Loss {
    fn add(&mut self, occupied: u64, requested: u64) {
        self.requested = self.requested.saturating_add(requested);
        self.lost = self.lost.saturating_add(occupied.saturating_sub(requested));
    }
}

/// Bytes lost at the heap's peak and over all allocations. Shares are of the bytes that the same blocks requested.
#[derive(Clone, Copy, serde::Serialize)]
pub(super) struct Waste {
    pub bytes_at_peak: u64,
    pub share_at_peak: f64,
    pub bytes: u64,
    pub share: f64,
}

#[derive(serde::Serialize)]
pub(super) struct Prediction {
    pub allocator: &'static str,
    #[serde(flatten)]
    pub waste: Waste,
}

/// For glibc, jemalloc, mimalloc, the untuned runtime and `config`, in that order.
pub(super) fn predictions(profile: &Profile, config: &Config) -> [Prediction; 5] {
    let all = [
        ("glibc", Classes::Glibc),
        ("jemalloc", Classes::Jemalloc),
        ("mimalloc", Classes::Mimalloc),
        ("heapfit untuned", Classes::of(&Config::default())),
        ("heapfit tuned", Classes::of(config)),
    ];
    all.map(|(allocator, classes)| Prediction { allocator, waste: classes.waste(profile) })
}
