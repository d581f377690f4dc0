//! What a config may ask for. The runtime sizes its tables by these.

use core::ops::RangeInclusive;

/// The newest config version that this release reads, and the one it writes.
pub const VERSION: u32 = 1;
/// Sizes that a class or a pool may have. Larger requests get whole spans.
pub const BLOCK_SIZE: RangeInclusive<u32> = 16..=32 << 10;
/// Distinct sizes among `size_classes` and `pools` together.
pub const MAX_CLASSES: usize = 128;
pub const MAX_POOLS: usize = 256;
/// Sites in all pools and growth rules together.
pub const MAX_SITES: usize = 1024;
/// Pools for calling contexts in one class, and in all.
pub const MAX_CONTEXTS: u32 = 64;
pub const MAX_CONTEXT_POOLS: usize = 1024;
/// In milliseconds.
pub const RELEASE_AFTER: RangeInclusive<u64> = 100..=86_400_000;
pub const SLAB_SIZE: RangeInclusive<u32> = 4 << 10..=2 << 20;
pub const MAX_KEEP_EMPTY: u32 = 1 << 20;
pub const MAX_REUSE_AT: u32 = 75;
pub const GROWTH_PERCENT: RangeInclusive<u32> = 1..=100;
/// A wrapper's frame, in bytes. It is also a multiple of 8.
pub const FRAME_SIZE: RangeInclusive<u32> = 8..=1024;
pub const MAX_BUILD_ID_BYTES: usize = 64;
pub const MAP_BATCH: RangeInclusive<u64> = 64 << 10..=1 << 30;
pub const MAP_THRESHOLD: RangeInclusive<u64> = 64 << 10..=1 << 30;
pub const MAX_PREFAULT: u64 = 64 << 20;
pub const MAX_RETAIN: u64 = 1 << 47;
pub const MAX_FILE_BYTES: usize = 1 << 20;
/// Lists and mappings inside each other. A site's `via` lies six deep.
pub const MAX_NESTING: usize = 16;
/// Keys, values, lists and mappings in a file. A config at every other limit has about 21,000.
pub const MAX_NODES: usize = 1 << 15;
/// Commas, colons, brackets, quotes and the like. A config at every other limit has about 52,000 as JSON.
pub const MAX_PUNCTUATION: usize = 64_000;
/// Mappings that `<<` brings into one mapping, directly or through others.
pub const MAX_MERGES: usize = 8;
pub const MAX_MODULE_BYTES: usize = 255;
pub const MAX_WHY_BYTES: usize = 2048;
