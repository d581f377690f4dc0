//! Rust's global allocator inside this library: a bump allocator for reading the config. It starts in a static buffer,
//! and unmaps the chunks that a large config needs beyond that once start-up is done.

use core::{
    alloc::{GlobalAlloc, Layout},
    cell::{Cell, UnsafeCell},
    ptr,
};
use heapfit_runtime::os::pages::{Extent, Kernel, Pages};

const BUFFER: usize = 48 << 10;
const FIRST_CHUNK: usize = 256 << 10;

#[repr(C)]
struct Scratch {
    next: Cell<usize>,
    end: Cell<usize>,
    /// The newest chunk. Each starts with the extent of the one before.
    chunk: Cell<Extent>,
    buffer: UnsafeCell<[u8; BUFFER]>,
}

// SAFETY: only start-up allocates, and the process has one thread until that is over.
unsafe impl Sync for Scratch {}

#[global_allocator]
static SCRATCH: Scratch = Scratch {
    next: Cell::new(0),
    end: Cell::new(0),
    chunk: Cell::new(Extent { start: 0, bytes: 0 }),
    buffer: UnsafeCell::new([0; _]),
};

impl Scratch {
    fn bump(&self, start: usize, bytes: usize) -> Option<*mut u8> {
        let end = start.checked_add(bytes).filter(|&end| end <= self.end.get())?;
        self.next.set(end);
        Some(start as *mut u8)
    }

    fn take(&self, layout: Layout) -> Option<*mut u8> {
        if self.end.get() == 0 {
            self.next.set(self.buffer.get() as usize);
            self.end.set(self.next.get() + BUFFER);
        }
        self.bump(self.next.get().next_multiple_of(layout.align()), layout.size())
    }

    fn take_from_new_chunk(&self, layout: Layout) -> Option<*mut u8> {
        let needed = layout.size() + layout.align() + size_of::<Extent>();
        let chunk = Kernel.map(0, needed.max(self.chunk.get().bytes).next_multiple_of(FIRST_CHUNK), 1)?;
        // SAFETY: the chunk is new.
        unsafe { (chunk.start as *mut Extent).write(self.chunk.replace(chunk)) };
        self.next.set(chunk.start + size_of::<Extent>());
        self.end.set(chunk.start + chunk.bytes);
        self.take(layout)
    }

    fn is_last(&self, block: *mut u8, layout: Layout) -> bool {
        block as usize + layout.size() == self.next.get()
    }
}

// SAFETY: blocks are aligned and lie within the buffer or a chunk. `next` moves back only over a freed one.
unsafe impl GlobalAlloc for Scratch {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.take(layout).or_else(|| self.take_from_new_chunk(layout)).unwrap_or(ptr::null_mut())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if self.is_last(block, layout) {
            self.next.set(block as usize);
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if size <= layout.size() || (self.is_last(block, layout) && self.bump(block as usize, size).is_some()) {
            return block;
        }
        // SAFETY: the caller promises a valid layout of the new size, and the new block is the larger.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                ptr::copy_nonoverlapping(block, moved, layout.size());
            }
            moved
        }
    }
}

/// # Safety
/// Nothing that was allocated is still in use.
pub unsafe fn discard() {
    SCRATCH.end.set(0);
    while let chunk @ Extent { bytes: 1.., .. } = SCRATCH.chunk.get() {
        // SAFETY: the chunk starts with the extent of the one before, and the caller is done with it.
        unsafe {
            SCRATCH.chunk.set(*(chunk.start as *const Extent));
            Kernel.unmap(chunk);
        }
    }
}
