//! What a config says. Field names are the YAML keys; the reader has checked every value against `limits`.

use alloc::{string::String, vec::Vec};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    pub alignment: Alignment,
    /// Ascending, distinct multiples of `alignment`. `ladder::complete` fills the gaps.
    pub size_classes: Vec<u32>,
    /// The layout of slabs whose pool names none.
    pub layout: Layout,
    /// The size that slabs grow to where their pool names none. Large classes get enough for a few blocks.
    pub slab_size: u32,
    /// The most pools for calling contexts in each small class that `context_pools` does not name.
    pub contexts: u32,
    pub context_key: ContextKey,
    pub context_pools: Vec<ContextPools>,
    pub pools: Vec<Pool>,
    /// The percentage of extra room for a small block that `realloc` has to move for a small step, from any site.
    pub grow_by: u32,
    pub growth: Vec<Growth>,
    pub placement: Placement,
    pub huge_pages: HugePages,
    /// The heap's first bytes stay on small pages, so that a small program stays small.
    pub huge_pages_after: u64,
    /// Whether memory that is faulted in ahead goes on small pages while huge ones are slow to get.
    pub pace_huge_pages: bool,
    /// The least address space that the heap maps at a time.
    pub map_batch: u64,
    /// Blocks of this size or more get a mapping of their own, and grow with `mremap`.
    pub map_threshold: u64,
    /// Fresh slab memory is faulted in this many bytes at a time. Zero leaves it to the first touch.
    pub prefault: u64,
    /// New large blocks up to this size are faulted in at once.
    pub prefault_large: u64,
    /// Free bytes that may stay resident for reuse.
    pub retain: u64,
    /// Whether idle free memory goes back to the OS whenever the heap would otherwise reach a new peak.
    pub release_on_growth: bool,
    /// Free memory goes back to the OS once nothing has needed it for this many milliseconds.
    pub release_after: u64,
    /// Whether a thread of the runtime's may do that while the program makes no calls.
    pub background_thread: bool,
    /// Whether kept memory goes back when the process's cgroup nears its limit.
    pub watch_cgroup: bool,
    pub fallback: Fallback,
    /// Whether hot sizes get exact classes and postponed release while the program runs.
    pub adapt: bool,
    pub debug: bool,
    pub why: Option<String>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            alignment: Alignment::Sixteen,
            size_classes: Vec::new(),
            layout: Layout::Bitmap,
            slab_size: 64 << 10,
            contexts: 0,
            context_key: ContextKey::Stack,
            context_pools: Vec::new(),
            pools: Vec::new(),
            grow_by: 0,
            growth: Vec::new(),
            placement: Placement::BestFit,
            huge_pages: HugePages::Slabs,
            huge_pages_after: 4 << 20,
            pace_huge_pages: true,
            map_batch: 4 << 20,
            map_threshold: 16 << 20,
            prefault: 0,
            prefault_large: 0,
            retain: 64 << 20,
            release_on_growth: true,
            release_after: 4000,
            background_thread: false,
            watch_cgroup: true,
            fallback: Fallback::Heapfit,
            adapt: true,
            debug: false,
            why: None,
        }
    }
}

/// Slabs for one size class. Without sites it sets up the class's own slabs, and there is at most one such pool for a
/// size. With sites it takes those of the class's requests that come from them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pool {
    /// A multiple of the config's alignment. It becomes a size class if it is not one.
    pub size: u32,
    /// At least `size`. The runtime rounds it up to its span unit.
    pub slab_size: Option<u32>,
    /// Empty slabs that stay with the pool.
    pub keep_empty: u32,
    /// The percentage of a full slab that has to be free before it is used again. Zero means a few blocks.
    pub reuse_at: u32,
    pub layout: Option<Layout>,
    /// Whether slabs start their blocks at varying offsets, to spread them over cache sets.
    pub colour: bool,
    /// The pool's part of all allocations in the profile, in whole percent. `HEAPFIT_STATS` compares traffic with it.
    pub share: Option<u32>,
    pub sites: Vec<Site>,
    pub why: Option<String>,
}

/// How many pools one class hands out to its busiest calling contexts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ContextPools {
    /// The class is the one that serves this size.
    pub size: u32,
    pub count: u32,
    pub why: Option<String>,
}

/// Extra room for blocks that `realloc` has to move, when it is called from one of the sites.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Growth {
    pub percent: u32,
    pub sites: Vec<Site>,
    pub why: Option<String>,
}

/// A call to the allocator, or to a wrapper of it. In YAML the keys of `code` stand directly in the site.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site {
    pub code: Code,
    pub via: Option<Wrapper>,
}

/// The call to the allocator inside a wrapper such as `xmalloc`. In YAML the keys of `code` stand directly in `via`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wrapper {
    pub code: Code,
    /// Bytes from the allocator's return address on the stack up to the wrapper's own.
    pub frame_size: u32,
}

/// A return address that survives ASLR.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Code {
    /// The file's name, without its folder.
    pub module: String,
    /// The GNU build id, or its first bytes; hexadecimal in YAML. When empty, the module's name alone decides.
    pub build_id: Vec<u8>,
    /// The return address less the module's load bias: the address that `objdump` shows.
    pub offset: u64,
}

/// `16` or `8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alignment {
    Eight,
    Sixteen,
}

impl Alignment {
    pub fn bytes(self) -> u32 {
        match self {
            Self::Eight => 8,
            Self::Sixteen => 16,
        }
    }
}

/// How a slab tracks its free blocks: `bitmap` or `list`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// One bit a block; blocks are reused in address order.
    Bitmap,
    /// A list through the free blocks; the last one freed is reused first.
    List,
}

/// What tells one calling context from another: `caller` or `stack`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContextKey {
    /// The return address.
    Caller,
    /// The return address and the stack's height.
    Stack,
}

/// Which free span serves a request: `first_fit`, `next_fit`, `best_fit`, `worst_fit` or `buddy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    FirstFit,
    NextFit,
    BestFit,
    WorstFit,
    Buddy,
}

/// Which memory asks for transparent huge pages: `off`, `slabs` or `all`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HugePages {
    Off,
    Slabs,
    /// Also large blocks.
    All,
}

/// Who serves the requests that no pool takes: `heapfit` or `system`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallback {
    Heapfit,
    /// The allocator that the program would use without the preload.
    System,
}
