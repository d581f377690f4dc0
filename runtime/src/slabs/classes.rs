//! The bins that a config asks for, and the table that leads from a size to its class's bin.
//!
//! Bins are numbered: the sizes for medium blocks, the size classes, room for classes that are added at run time, the
//! powers of two that serve aligned requests, the pools that have sites, then each class's pools for contexts.

use crate::spans::{Meta, UNIT};
use alloc::vec::Vec;
use core::{
    cell::Cell,
    sync::atomic::{
        AtomicU8,
        Ordering::{Acquire, Relaxed, Release},
    },
};
use heapfit_config::{Config, Fallback, Layout, Pool, ladder, limits};

pub const LARGEST_CLASS: usize = *limits::BLOCK_SIZE.end() as usize;
pub const LARGEST_MEDIUM: usize = 1 << 20;
/// Medium sizes are multiples of this, with at most four in a doubling. Each is aligned as far as its size goes.
const MEDIUM_STEP: usize = 8 << 10;
const MEDIUM_SIZES: usize = 4 * (LARGEST_MEDIUM / MEDIUM_STEP).ilog2() as usize - 4;
const MOST_MEDIUM_ALIGNMENT: usize = 64 << 10;
/// What a cache of small blocks keeps at most, in blocks and in bytes: at first, and once it has grown.
const CACHED: (usize, usize) = (64, 64 << 10);
const MOST_CACHED: (usize, usize) = (2048, 256 << 10);
const MOST_BINS: usize = 256 + limits::MAX_POOLS;
/// What debug mode adds to every block.
pub const DEBUG_PADDING: usize = 16;
/// The offsets at which coloured slabs start their blocks are multiples of a cache line, up to this.
pub const COLOUR_RANGE: usize = 960;
/// The config's own `contexts` holds for the classes up to this. A page has too few larger blocks for one to pin many.
const LARGEST_SEPARATED: u32 = 1 << 10;
const GRANULE: usize = 8;
const ADDED_CLASSES: usize = 16;
const ALIGNED_SIZES: core::ops::RangeInclusive<u32> = 4..=LARGEST_CLASS.ilog2();
const FEWEST_BLOCKS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BinId(u16);

impl BinId {
    /// # Safety
    /// `index` came from `BinId::index`.
    #[inline(always)]
    pub unsafe fn from_index(index: usize) -> Self {
        Self(index as u16)
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn is_medium(self) -> bool {
        self.index() < MEDIUM_SIZES
    }

    /// The bin of the least medium size that holds `size` bytes and has this alignment, which is a power of two.
    #[inline(always)]
    pub fn medium(size: usize, alignment: usize) -> Option<Self> {
        (size <= LARGEST_MEDIUM && alignment <= MOST_MEDIUM_ALIGNMENT).then(|| {
            let steps = (size.saturating_sub(1) | (alignment - 1)) / MEDIUM_STEP;
            let shift = (steps | 4).ilog2() as usize - 2;
            Self((4 * shift + (steps >> shift)) as u16)
        })
    }
}

/// The bin for each multiple of eight bytes.
pub struct ClassTable([AtomicU8; LARGEST_CLASS / GRANULE + 1]);

impl ClassTable {
    /// # Safety
    /// `size` is at most `LARGEST_CLASS`.
    #[inline(always)]
    pub unsafe fn bin_unchecked(&self, size: usize) -> BinId {
        // SAFETY: the caller's promise.
        BinId(unsafe { self.0.get_unchecked((size + GRANULE - 1) >> GRANULE.ilog2()) }.load(Acquire).into())
    }
}

#[derive(Clone, Copy)]
pub struct BinSpec {
    /// What a block can hold for the program.
    pub size: usize,
    pub block_size: usize,
    /// Every block's address is a multiple of this.
    pub alignment: usize,
    pub slab_bytes: usize,
    pub layout: Layout,
    pub colour: bool,
    pub keep_empty: u32,
    pub reuse_at: u32,
    /// The pool's position in the config.
    pub pool: Option<u16>,
    pub share: Option<u32>,
    /// Whether the next allocator serves these requests.
    pub foreign: bool,
    /// Whether the config leaves this size to the runtime's own judgement.
    pub may_adapt: bool,
    /// For a class, the first and the end of its pools for contexts.
    context_pools: (u16, u16),
    /// For a pool for contexts, its class.
    class: Option<BinId>,
}

pub struct Classes {
    table: &'static ClassTable,
    /// A spec changes only before the table first names its bin.
    specs: &'static [Cell<BinSpec>],
    added: core::ops::Range<usize>,
    first_sited: usize,
    first_for_contexts: usize,
    pub step: usize,
}

// SAFETY: `add` writes a spec under the central lock and then publishes it through the table, which readers acquire.
unsafe impl Sync for Classes {}

impl Classes {
    pub fn new(config: &Config, table: &'static ClassTable, meta: &mut Meta) -> Option<Self> {
        let chosen: Vec<u32> =
            config.size_classes.iter().copied().chain(config.pools.iter().map(|pool| pool.size)).collect();
        let sizes = ladder::complete(&chosen);
        let (sited, plain): (Vec<_>, Vec<_>) =
            config.pools.iter().enumerate().partition(|(_, pool)| !pool.sites.is_empty());
        let plain_pool = |size: u32| plain.iter().copied().find(|(_, pool)| pool.size == size);

        let classes = MEDIUM_SIZES..MEDIUM_SIZES + sizes.len();
        let added = classes.end..classes.end + if config.adapt { ADDED_CLASSES } else { 0 };
        let first_sited = added.end + ALIGNED_SIZES.count();
        if added.end > 255 || first_sited + sited.len() > MOST_BINS {
            return None;
        }
        let padding = if config.debug { DEBUG_PADDING } else { 0 };
        let placeholder = BinSpec::new(config, *sizes.first()? as usize, None);
        let first_for_contexts = first_sited + sited.len();
        // The class of each pool for contexts.
        let mut separated = Vec::new();
        for (bin, &size) in sizes.iter().enumerate() {
            let unpooled = if size <= LARGEST_SEPARATED { config.contexts } else { 0 };
            let served = bin.checked_sub(1).map_or(0, |below| sizes[below]) + 1..=size;
            let named = config.context_pools.iter().filter(|entry| served.contains(&entry.size));
            let wanted = named.map(|entry| entry.count).max().unwrap_or(unpooled) as usize;
            let wanted = if config.fallback == Fallback::Heapfit || plain_pool(size).is_some() { wanted } else { 0 };
            separated.resize((separated.len() + wanted).min(limits::MAX_CONTEXT_POOLS), (classes.start + bin) as u8);
        }
        let size_of_class = |bin: usize| sizes[bin - classes.start];
        let class = |bin: usize| BinSpec::new(config, size_of_class(bin) as usize, plain_pool(size_of_class(bin)));
        let first_of = |class| (first_for_contexts + separated.partition_point(|&it| usize::from(it) < class)) as u16;
        let spec = |bin: usize| match bin {
            _ if bin < classes.start => placeholder.for_medium(bin),
            _ if bin < classes.end => class(bin).with_context_pools((first_of(bin), first_of(bin + 1))),
            _ if added.contains(&bin) => placeholder,
            _ if bin < first_sited => {
                BinSpec::new(config, (1 << ALIGNED_SIZES.start() << (bin - added.end)) - padding, None)
            }
            _ => match sited.get(bin - first_sited) {
                Some(&pool) => BinSpec::new(config, pool.1.size as usize, Some(pool)),
                None => {
                    let of = BinId(separated[bin - first_for_contexts].into());
                    BinSpec { may_adapt: false, class: Some(of), ..class(of.index()) }
                }
            },
        };
        let specs = meta.keep((0..first_for_contexts + separated.len()).map(spec).map(Cell::new))?;

        let mut covered = 0;
        for (bin, &size) in classes.zip(&sizes) {
            let end = size as usize / GRANULE + 1;
            let entries = table.0.get(covered..end)?;
            // SAFETY: the entries are plain bytes in cells, and no thread reads the table before the classes exist.
            unsafe { entries.as_ptr().cast_mut().write_bytes(bin as u8, entries.len()) };
            covered = end;
        }
        Some(Self { table, specs, added, first_sited, first_for_contexts, step: config.alignment.bytes() as usize })
    }

    pub fn all(&self) -> impl ExactSizeIterator<Item = BinId> + Clone + use<> {
        (0..self.specs.len() as u16).map(BinId)
    }

    /// All but the pools for contexts.
    pub fn named(&self) -> impl Iterator<Item = BinId> + use<> {
        self.all().take(self.first_for_contexts)
    }

    /// The bins of the pools that have sites, in the config's order.
    pub fn sited(&self) -> impl Iterator<Item = BinId> + Clone + use<> {
        (self.first_sited as u16..self.first_for_contexts as u16).map(BinId)
    }

    /// None for a bin that is no class.
    pub fn context_pools(&self, class: BinId) -> impl ExactSizeIterator<Item = BinId> + use<> {
        let (first, end) = self.spec(class).context_pools;
        (first..end).map(BinId)
    }

    /// The other bins among a class and its pools for contexts. They have the same slabs.
    pub fn siblings(&self, bin: BinId) -> impl Iterator<Item = BinId> + use<> {
        let class = self.spec(bin).class.unwrap_or(bin);
        self.context_pools(class).chain([class]).filter(move |&sibling| sibling != bin)
    }

    #[inline]
    pub fn spec(&self, bin: BinId) -> BinSpec {
        self.specs[bin.index()].get()
    }

    pub fn for_size(&self, size: usize) -> Option<BinId> {
        // SAFETY: the size has just been checked.
        (size <= LARGEST_CLASS).then(|| unsafe { self.table.bin_unchecked(size) })
    }

    /// `alignment` is a power of two.
    #[inline]
    pub fn for_aligned(&self, size: usize, alignment: usize) -> Option<BinId> {
        let suits = |bin: &BinId| self.spec(*bin).alignment >= alignment && self.spec(*bin).size >= size;
        let class =
            self.for_size(size.max(1).checked_add(alignment - 1)? & !(alignment - 1)).filter(|_| alignment <= UNIT)?;
        core::iter::once(class).chain((self.added.end..self.first_sited).map(|bin| BinId(bin as u16))).find(suits)
    }

    /// Gives `size` an exact class, cut from the class `from`. `count` classes have been added so far. The caller holds
    /// the central lock.
    pub fn add(&self, count: usize, size: usize, from: BinId) -> Option<()> {
        let bin = self.added.clone().nth(count)?;
        let wider = self.spec(from);
        let block_size = size + (wider.block_size - wider.size);
        self.specs.get(bin)?.set(BinSpec {
            size,
            block_size,
            alignment: alignment_of(block_size, false),
            slab_bytes: slab_bytes(block_size, wider.slab_bytes),
            ..wider
        });
        let entries = self.table.0.get(..=size / GRANULE)?.iter().rev();
        entries
            .take_while(|entry| usize::from(entry.load(Relaxed)) == from.index())
            .for_each(|entry| entry.store(bin as u8, Release));
        Some(())
    }
}

impl BinSpec {
    fn new(config: &Config, size: usize, pool: Option<(usize, &Pool)>) -> Self {
        let block_size = size + if config.debug { DEBUG_PADDING } else { 0 };
        let unpooled = Pool::default();
        let settings = pool.map_or(&unpooled, |(_, pool)| pool);
        let default_slab = || slab_bytes(block_size, (config.slab_size as usize).max(FEWEST_BLOCKS * block_size));
        Self {
            size,
            block_size,
            alignment: alignment_of(block_size, settings.colour),
            slab_bytes: settings.slab_size.map_or_else(default_slab, |bytes| (bytes as usize).max(block_size)),
            // Only a bitmap can tell for certain that a block is free.
            layout: if config.debug { Layout::Bitmap } else { settings.layout.unwrap_or(config.layout) },
            colour: settings.colour,
            keep_empty: settings.keep_empty,
            reuse_at: settings.reuse_at,
            pool: pool.map(|(position, _)| position as u16),
            share: settings.share,
            may_adapt: config.pools.iter().all(|pool| pool.size as usize != size),
            foreign: pool.is_none() && config.fallback == Fallback::System && !config.debug,
            context_pools: (0, 0),
            class: None,
        }
    }

    fn for_medium(self, bin: usize) -> Self {
        let shift = (bin / 4).saturating_sub(1);
        let size = (bin - 4 * shift + 1) * (MEDIUM_STEP << shift);
        let alignment = (1 << size.trailing_zeros()).min(MOST_MEDIUM_ALIGNMENT);
        Self { size, block_size: size, alignment, slab_bytes: size, layout: Layout::Bitmap, may_adapt: false, ..self }
    }

    /// The freed blocks that a cache keeps. Debug mode has none, so that a bitmap knows of every free block.
    pub fn cached_blocks(&self) -> usize {
        match self.size {
            _ if self.block_size != self.size => 0,
            ..=LARGEST_CLASS => (CACHED.1 / self.size).clamp(4, CACHED.0),
            _ => (LARGEST_MEDIUM / self.size).min(8),
        }
    }

    pub fn may_cache(&self, blocks: usize) -> bool {
        blocks <= MOST_CACHED.0 && blocks * self.size <= MOST_CACHED.1
    }

    /// A class that is cut from this one at run time would have none of them.
    fn with_context_pools(self, context_pools: (u16, u16)) -> Self {
        Self { context_pools, may_adapt: self.may_adapt && context_pools.0 == context_pools.1, ..self }
    }
}

fn alignment_of(block_size: usize, colour: bool) -> usize {
    (1 << block_size.trailing_zeros()).min(if colour { 64 } else { UNIT })
}

/// The slab size from `least` to a little more that wastes least after its last block.
pub fn slab_bytes(block_size: usize, least: usize) -> usize {
    let least = least.max(block_size).next_multiple_of(UNIT);
    let most = (least + (least / 2).min(8 * UNIT)).min(*limits::SLAB_SIZE.end() as usize);
    // In steps of 0.2%, so that the smallest of several good sizes wins.
    let waste = |&bytes: &usize| bytes as u32 % block_size as u32 * 512 / bytes as u32;
    let sizes = || (least..most + 1).step_by(UNIT);
    sizes().find(|bytes| waste(bytes) == 0).or_else(|| sizes().min_by_key(waste)).unwrap_or(least)
}
