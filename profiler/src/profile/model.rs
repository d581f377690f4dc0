//! What a profile holds. These types are also the file's layout: a change to them needs a new version in `file`.

use super::{Detail, Histogram};
pub use crate::symbols::Frame;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// One for each recording that was merged into this profile.
    pub runs: Vec<Run>,
    /// Successful allocations. A `realloc` of a block counts as one free and one allocation.
    pub allocations: u64,
    /// Frees of blocks whose allocation was seen.
    pub frees: u64,
    /// Frees of blocks from before the attach, the burst or the fork.
    pub unseen_frees: u64,
    pub failed_allocations: u64,
    pub lost_events: u64,
    /// The most requested bytes alive at once in any one process.
    pub peak_bytes: u64,
    pub modules: Vec<Module>,
    pub locations: Vec<Location>,
    /// By requested size, ascending.
    pub sizes: Vec<SizeUsage>,
    pub sites: Vec<Site>,
    pub contexts: Vec<Context>,
}

impl Profile {
    /// `peak_bytes`, if every block was seen. Bursts see too few of the live blocks to tell the heap's size.
    pub(crate) fn exact_peak_bytes(&self) -> Option<u64> {
        (!self.is_estimate() && self.lost_events == 0).then_some(self.peak_bytes)
    }

    /// Whether counts were scaled up, from bursts or from sampled blocks.
    pub fn is_estimate(&self) -> bool {
        self.runs.iter().any(|run| run.estimated)
    }

    /// Whether some run knows neither its live heap nor long lifetimes.
    pub(crate) fn is_from_bursts(&self) -> bool {
        self.runs.iter().any(Run::is_in_bursts)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Run {
    /// The programs that allocated, the busiest first. Arguments may hold secrets, and are not kept.
    pub executables: Vec<String>,
    pub backend: String,
    pub duration_ns: u64,
    /// The part of `duration_ns` in which the probes were on.
    pub observed_ns: u64,
    pub estimated: bool,
    pub processes: u32,
    /// The most threads that allocated in any one process.
    pub threads: u32,
    /// Executables whose allocator a preload cannot replace.
    pub built_in_allocators: Vec<String>,
    pub warnings: Vec<String>,
    /// The live bytes of all processes together, at even steps: each point has the most before the next.
    pub timeline: Vec<TimelinePoint>,
    /// The first steps in the life of blocks above the largest size class, in the process with the highest peak.
    pub large_trace: Vec<LargeStep>,
    /// In the file, the details of all runs follow the profile.
    #[serde(skip)]
    pub detail: Detail,
}

impl Run {
    pub(crate) fn is_in_bursts(&self) -> bool {
        self.estimated && self.detail.sample_bytes == 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TimelinePoint {
    pub time_ns: u64,
    pub live_bytes: u64,
}

/// Blocks are numbered from zero in the order of their `Allocate` steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum LargeStep {
    Allocate { size: u64 },
    Resize { block: u32, size: u64 },
    Free { block: u32 },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Module {
    pub path: String,
    /// Empty when the file has none.
    pub build_id: Vec<u8>,
}

/// An index into `Profile::modules`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ModuleId(pub u32);

/// An index into `Profile::locations`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct LocationId(pub u32);

/// A return address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    /// `None` for code in no file, such as a JIT compiler's.
    pub module: Option<ModuleId>,
    /// The address less the module's load bias.
    pub offset: u64,
    /// The frame's canonical frame address less its stack pointer, where `.eh_frame` gives it as a constant. That is
    /// also the distance from this return address on the stack to the next.
    pub frame_size: Option<u32>,
    /// Inlined functions first. Empty when nothing names the address.
    pub frames: Vec<Frame>,
}

/// The calls that return to one address. Counted on every event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Site {
    pub location: LocationId,
    pub usage: Usage,
    pub sizes: Vec<SizeUsage>,
    pub resizes: Resizes,
}

/// The calls with one whole stack. Scaled up from sampled stacks, so that a site's contexts add up to its count and
/// bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Context {
    /// From the site outwards.
    pub stack: Vec<LocationId>,
    /// The stacks that were sampled. Where it equals `usage.count`, the figures are exact.
    pub samples: u64,
    pub usage: Usage,
    /// Allocations by requested size, for the context's commonest sizes.
    pub sizes: Vec<(u64, u64)>,
}

impl Context {
    /// The most entries in `sizes`.
    pub(super) const MAX_SIZES: usize = 32;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SizeUsage {
    /// The requested size. Where there are too many distinct ones, rare sizes are rounded up and share a row;
    /// `usage.bytes` stays exact.
    pub size: u64,
    pub usage: Usage,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub count: u64,
    pub bytes: u64,
    /// The most blocks alive at once in any one process.
    pub peak_live: u64,
    /// Blocks alive when the heap was at its peak, and their bytes.
    pub live_at_peak: u64,
    pub bytes_at_peak: u64,
    /// Blocks alive when their process or the recording ended, and their bytes.
    pub live_at_end: u64,
    pub bytes_at_end: u64,
    /// The deepest fall in live blocks from an earlier high that the program then made up again: the size of a wave.
    pub wave: u64,
    pub cross_thread_frees: u64,
    /// Nanoseconds from allocation to free.
    pub lifetimes: Histogram,
    /// The ages of blocks that were still alive when watching stopped. They lived at least that long.
    pub censored: Histogram,
}

/// A site's calls of `realloc` on existing blocks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Resizes {
    pub count: u64,
    pub grown: u64,
    /// Those that grew a block by under a half, which `realloc` had grown before.
    pub small_steps: u64,
    pub moved: u64,
    pub bytes_moved: u64,
    /// The most times that one block was resized.
    pub longest_chain: u64,
}
