//! The event stream: what a back end tells the profile builder.

use std::{fs::File, ops::Range, path::PathBuf, sync::Arc};

/// Receives events. Those that concern one address come in the order in which they happened, whichever threads made
/// them, and the code that an event points into has been announced before it.
pub trait Sink {
    fn event(&mut self, event: Event<'_>);

    fn note(&mut self, _note: Note) {}
}

/// What a back end says of the recording itself. A note comes at once, even while events wait for their weight.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Note {
    /// The back end has a moment to spare. This comes many times a second.
    Tick { time: Time },
    /// The process waits at its exit, and all its events have been sent.
    Ending { process: ProcessId, time: Time },
    /// Comes before any event. Only blocks picked once in about so many bytes have events. A `Resized` without a stack
    /// ends such a block, and one without a `Resizing` starts one.
    Sampling { bytes: u64 },
    /// The true number of calls lies between these multiples of the weighted one. `high` can be infinite.
    Doubt { low: f64, high: f64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ProcessId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ThreadId(pub u32);

/// Nanoseconds on one monotonic clock for the whole recording.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BlockAddress(pub u64);

/// The address after a call instruction, in the target's address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ReturnAddress(pub u64);

/// Who made a call, and when.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    pub process: ProcessId,
    pub thread: ThreadId,
    pub time: Time,
}

#[derive(Debug)]
pub enum Event<'a> {
    /// The process starts a program, or was attached to. Blocks and code known for it before are gone.
    Image {
        process: ProcessId,
        time: Time,
        executable: PathBuf,
    },
    /// The child has a copy of the parent's code. Its frees of inherited blocks count as frees of unseen blocks.
    Forked {
        parent: ProcessId,
        child: ProcessId,
    },
    Exited {
        process: ProcessId,
        time: Time,
    },
    /// Executable code, which replaces whatever was known in its range.
    Mapped {
        process: ProcessId,
        mapping: Mapping,
    },
    /// An outermost call of `malloc`, `calloc`, `realloc(NULL, n)`, an aligned variant or `operator new` returned.
    /// `block` is `None` when it failed.
    Allocated {
        origin: Origin,
        request: Request<'a>,
        block: Option<BlockAddress>,
    },
    /// `free` of a non-null block, or `realloc(block, 0)`, was entered.
    Freed {
        origin: Origin,
        block: BlockAddress,
    },
    /// `realloc` of a non-null block was entered. From here on another thread may be given its address.
    Resizing {
        origin: Origin,
        block: BlockAddress,
    },
    /// The thread's `realloc` returned. `block` is `None` when it failed, and the old block lives on.
    Resized {
        origin: Origin,
        request: Request<'a>,
        block: Option<BlockAddress>,
    },
    /// Events were made that will never arrive.
    Lost {
        events: u64,
    },
    /// The probes are off from now on: blocks that are alive are censored. A recording starts unpaused.
    Paused {
        time: Time,
    },
    /// The probes are on again. Each call until the next pause stands for `weight` calls of the undisturbed program.
    Resumed {
        time: Time,
        weight: f64,
    },
    /// Something that readers of the profile must know, such as a child that could not be followed.
    Warning(String),
    /// The process's allocator is part of this executable, so a preload cannot replace it.
    BuiltInAllocator {
        executable: PathBuf,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub size: u64,
    /// Zero unless the call asked for an alignment.
    pub alignment: u64,
    /// Where the call returns to; for `operator new`, where that returns to.
    pub site: ReturnAddress,
    pub stack: Option<Stack<'a>>,
}

/// A sampled stack, as it is when the allocator has returned.
#[derive(Clone, Copy, Debug)]
pub struct Stack<'a> {
    /// Where unwinding starts: the request's site, or a frame between the allocator and it, which is then dropped.
    pub return_address: ReturnAddress,
    pub stack_pointer: u64,
    pub frame_pointer: u64,
    /// A copy of the memory from `stack_pointer` upwards.
    pub bytes: &'a [u8],
    /// The inverse of the chance that this call was sampled.
    pub weight: u32,
}

#[derive(Clone, Debug)]
pub struct Mapping {
    pub addresses: Range<u64>,
    pub file_offset: u64,
    /// The path as the target sees it.
    pub path: PathBuf,
    /// The very file that is mapped, even if it was deleted or lies in another mount namespace.
    pub file: Option<Arc<File>>,
}

/// The bits of a return address that say where it is. On aarch64 the others may hold a signature.
pub(crate) const CODE_BITS: u64 = if cfg!(target_arch = "aarch64") { (1 << 48) - 1 } else { u64::MAX };
