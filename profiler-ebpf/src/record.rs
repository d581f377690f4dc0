//! What the probes and the profiler agree on. The ptrace back end writes the same records.

/// One hit of a probe. An allocating call's entry is followed by `CALLER_BYTES` of its stack, and a sampled return
/// by the stack's pages, from the start of the one that holds the return address.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Record {
    /// `CLOCK_MONOTONIC`, read before the record takes its place in the ring.
    pub time: u64,
    /// A packed `Probe`.
    pub probe: u64,
    /// The word below the caller's stack pointer, which pairs a return with its entry. On x86-64 the return address lies
    /// there. On aarch64 the copy of the stack has the link register in its place.
    pub frame: u64,
    /// On entry, the arguments in the order that `Action` gives. On return: the result, the block that
    /// `posix_memalign` stored, and the frame pointer.
    pub values: [u64; 3],
    pub thread: u32,
    /// The low bits of `State::drops`.
    pub drops: u32,
    /// The inverse of the chance that this return's stack was sampled.
    pub weight: u32,
    /// Nanoseconds spent on copying that stack.
    pub copy_time: u32,
}

/// Enough to find the caller of an `operator new` that calls `malloc`.
pub const CALLER_BYTES: usize = 128;
pub const PAGE: usize = 4096;
pub const MOST_STACK_PAGES: usize = 16;
/// A longer string counts as this long.
pub const MOST_STRING_PAGES: usize = 64;

impl Record {
    /// The record at the start of `bytes`, and what follows it.
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (head, rest) = bytes.split_at_checked(size_of::<Self>())?;
        // SAFETY: `head` is as long as a record, and any bits are a valid one.
        Some((unsafe { head.as_ptr().cast::<Self>().read_unaligned() }, rest))
    }

    pub fn as_bytes(&self) -> &[u8] {
        // SAFETY: a record is integers without padding.
        unsafe { core::slice::from_raw_parts((&raw const *self).cast(), size_of::<Self>()) }
    }
}

/// What a probed instruction means, with the values that its record carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Action {
    Return,
    /// Block.
    Free,
    /// Size.
    Malloc,
    /// Size, count.
    Calloc,
    /// Size, alignment.
    Memalign,
    /// Size.
    Valloc,
    /// Size, alignment, where to store the block.
    PosixMemalign,
    /// Size, jemalloc's flags.
    Mallocx,
    /// Size, block.
    Realloc,
    /// Size, block, count.
    Reallocarray,
    /// Size.
    New,
    /// Size, alignment.
    NewAligned,
    /// The dynamic loader has mapped or unmapped code.
    Loader,
    /// A string, which the probe replaces by the size of its copy.
    Strdup,
    /// The same, and the most letters.
    Strndup,
}

/// What a probe knows about its place, packed into the 64 bits that the kernel keeps for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe(pub u64);

impl Probe {
    pub const RETURN: Self = Self(Action::Return as u64);
    pub const MOST_DEPTH: u64 = 0xff * 8;

    /// `registers` index the kernel's `pt_regs`. `depth` is how far the stack has grown since the call. `number`
    /// tells the probes of one process apart.
    pub fn new(action: Action, registers: [u8; 3], depth: u64, number: u16) -> Self {
        let [a, b, c] = registers.map(u64::from);
        Self(action as u64 | a << 4 | b << 8 | c << 12 | (depth / 8) << 16 | u64::from(number) << 24)
    }

    /// Names the process as heapfit knows it: the kernel's own numbers are those of another PID namespace.
    pub fn in_process(self, process: u32) -> Self {
        Self(self.0 & ((1 << 40) - 1) | u64::from(process) << 40)
    }

    pub fn process(self) -> u32 {
        (self.0 >> 40) as u32
    }

    pub fn is(self, action: Action) -> bool {
        self.0 & 15 == action as u64
    }

    pub fn action(self) -> Action {
        use Action::*;
        let all = [
            Return,
            Free,
            Malloc,
            Calloc,
            Memalign,
            Valloc,
            PosixMemalign,
            Mallocx,
            Realloc,
            Reallocarray,
            New,
            NewAligned,
            Loader,
            Strdup,
            Strndup,
        ];
        all.get(self.0 as usize & 15).copied().unwrap_or(Loader)
    }

    pub fn register(self, value: usize) -> usize {
        (self.0 >> (4 + 4 * value)) as usize & 15
    }

    pub fn depth(self) -> u64 {
        (self.0 >> 16 & 0xff) * 8
    }
}

/// The one element of the map `STATE`.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct State {
    /// Set by the profiler: slow the target down while the ring is over half full, so that nothing is dropped.
    pub throttle: u64,
    /// Records that found the ring full.
    pub drops: u64,
    /// Those of them that were entries, and so stand for a whole call.
    pub lost_calls: u64,
    /// Stacks that were sampled, roughly.
    pub stacks: u64,
    /// The reader's position when the probes last waited for it, and when it was first seen there.
    pub reader_position: u64,
    pub reader_seen: u64,
}
