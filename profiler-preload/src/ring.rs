//! The memory that one process shares with heapfit: a ring of slots with many writers and one reader.
//!
//! A thread takes slots by advancing `head`, fills them, and stores each record's tag last. heapfit reads in order and
//! advances `tail`. A free takes its slot before the allocator is called and an allocation after it has returned, so the
//! records of one address are in their true order whichever threads made them.
//!
//! A tag holds its lap, so a slot need not be cleared for the next. The exception is the slots that hold a copy of a
//! stack, which can look like anything; heapfit clears their tags.

use core::sync::atomic::{AtomicI64, AtomicU32, AtomicU64, Ordering::Relaxed};

pub const SLOTS: u64 = 1 << 16;
pub const MAX_STACK_BYTES: usize = 64 << 10;
/// What a block counts for in sampling beyond its size, so that even an empty one has a chance.
pub const SAMPLE_PADDING: usize = 16;

#[repr(C)]
pub struct Ring {
    /// Not zero once heapfit has stopped reading.
    pub is_closed: AtomicU32,
    pub countersign: AtomicU64,
    pub number: AtomicU64,
    /// Records for which no room came.
    pub lost: AtomicU64,
    /// Programs that this process or a fork of it has started, each of which should connect.
    pub programs_started: AtomicI64,
    /// Forks that allocate but could not connect.
    pub forks_missed: AtomicU64,
    /// The mean bytes between two sampled blocks, or zero to record every call. When sampling, only a sampled block's record
    /// has a stack, and only such a block's end is recorded.
    pub sample_bytes: AtomicU64,
    /// Sampled blocks that were left out because too many were alive.
    pub unfollowed: AtomicU64,
    pub head: Cursor,
    pub tail: Cursor,
    pub slots: [Slot; SLOTS as usize],
}

/// A count of slots since the start, on cache lines of its own.
#[repr(C, align(128))]
pub struct Cursor(pub AtomicU64);

#[repr(C)]
pub struct Slot {
    pub tag: AtomicU64,
    pub words: [AtomicU64; 4],
}

impl Ring {
    #[inline(always)]
    pub fn slot(&self, index: u64) -> &Slot {
        &self.slots[(index % SLOTS) as usize]
    }

    /// The start and length of the memory that holds `length` bytes from slot `index` on: in two parts, since it can
    /// wrap around. `length` is at most `MAX_STACK_BYTES`.
    pub fn bytes(&self, index: u64, length: usize) -> [(*mut u8, usize); 2] {
        let start = self.slots.as_ptr().cast::<u8>().cast_mut();
        let offset = (index % SLOTS) as usize * size_of::<Slot>();
        let first = length.min(size_of_val(&self.slots) - offset);
        [(start.wrapping_add(offset), first), (start, length - first)]
    }
}

/// A robust `pthread_mutex_t` that heapfit holds during a recording. The kernel takes the owner out of its first word if
/// heapfit dies, so a writer learns of that without a system call. It holds pointers of heapfit's, so it lies apart
/// from the rings, in memory that processes can only read.
#[repr(C)]
pub struct Beacon([AtomicU32; size_of::<libc::pthread_mutex_t>() / 4]);

impl Beacon {
    pub fn is_lit(&self) -> bool {
        self.0[0].load(Relaxed) & libc::FUTEX_TID_MASK != 0
    }
}

pub fn slots_for(bytes: usize) -> u64 {
    bytes.div_ceil(size_of::<Slot>()) as u64
}

/// The kind of a record, which says what its words are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(u8);

impl Kind {
    /// Ticks, block (zero if the call failed), size, site.
    pub const ALLOCATED: Self = Self(1);
    /// Ticks, block.
    pub const FREED: Self = Self(2);
    /// As `FREED`.
    pub const RESIZING: Self = Self(3);
    /// As `ALLOCATED`.
    pub const RESIZED: Self = Self(4);
    /// Stack pointer, frame pointer, length, weight. The copy fills the next slots, and the call's record follows it.
    pub const STACK: Self = Self(5);
    /// No words. The writer waits until heapfit has read the process's mappings.
    pub const CODE_LOADED: Self = Self(6);
    /// No words. The process is about to exit, and waits until heapfit has looked at its memory.
    pub const ENDING: Self = Self(7);
}

/// From the lowest bits up: the lap (16), the kind (8), the alignment's logarithm (8) and the thread (32).
#[derive(Clone, Copy)]
pub struct Tag(pub u64);

impl Tag {
    /// `alignment` is zero unless the call asked for one.
    #[inline(always)]
    pub fn new(index: u64, kind: Kind, alignment: usize, thread: u32) -> Self {
        let logarithm = u64::from(alignment.checked_ilog2().unwrap_or(0));
        Self(lap(index) | u64::from(kind.0) << 16 | logarithm << 24 | u64::from(thread) << 32)
    }

    #[inline(always)]
    pub fn is_written(self, index: u64) -> bool {
        self.0 & 0xffff == lap(index)
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        Kind((self.0 >> 16) as u8)
    }

    #[inline(always)]
    pub fn alignment(self) -> u64 {
        (1 << (self.0 >> 24 & 63)) & !1
    }

    #[inline(always)]
    pub fn thread(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// Never zero.
#[inline(always)]
fn lap(index: u64) -> u64 {
    (index / SLOTS) & 0x7fff | 0x8000
}
