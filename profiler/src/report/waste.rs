//! The bytes that allocators lose by rounding requests up to their size classes.

use super::measures::share;
use crate::profile::{Profile, Usage, rounding};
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
            Self::Glibc => rounding::by_glibc(size),
            Self::Jemalloc | Self::Mimalloc => rounding::by_quarters(size),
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
        let (bytes_at_peak, share_at_peak) = self.lost(profile, |usage| (usage.live_at_peak, usage.bytes_at_peak));
        let (bytes, share) = self.lost(profile, |usage| (usage.count, usage.bytes));
        Waste { bytes_at_peak, share_at_peak, bytes, share }
    }

    /// The bytes lost on some of each size's blocks, given as their number and bytes, and their share of those bytes.
    fn lost(&self, profile: &Profile, blocks: fn(&Usage) -> (u64, u64)) -> (u64, f64) {
        let (mut lost, mut requested) = (0u64, 0u64);
        for row in &profile.sizes {
            if let (Some(footprint), (count, bytes)) = (self.footprint(row.size), blocks(&row.usage)) {
                lost = lost.saturating_add(footprint.saturating_mul(count).saturating_sub(bytes));
                requested = requested.saturating_add(bytes);
            }
        }
        (lost, share(lost, requested))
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
