//! Anonymous memory. Addresses and lengths are multiples of the page size throughout.

use super::{CpuClock, call, clock::nanoseconds};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A run of addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub start: usize,
    pub bytes: usize,
}

impl Extent {
    pub(crate) fn end(self) -> usize {
        self.start + self.bytes
    }

    pub(crate) fn holds(self, address: usize) -> bool {
        address.wrapping_sub(self.start) < self.bytes
    }

    /// The first `bytes` and the rest.
    pub(crate) fn split(self, bytes: usize) -> (Self, Self) {
        (Self { start: self.start, bytes }, Self { start: self.start + bytes, bytes: self.bytes - bytes })
    }
}

#[derive(Clone, Copy)]
pub enum Advice {
    HugePages,
    SmallPages,
    Prefault,
}

/// Where the span heap gets its memory: the kernel, or a stand-in when the tuner replays a trace.
pub trait Pages {
    /// Zeroed memory, at `hint` if that is free. `alignment` is a power of two.
    fn map(&mut self, hint: usize, bytes: usize, alignment: usize) -> Option<Extent>;

    /// Changes a mapping's length, moving it if need be. On failure it stays as it was.
    ///
    /// # Safety
    /// The extent is one whole mapping from `map`, and nothing uses its old addresses after a move.
    unsafe fn remap(&mut self, extent: Extent, bytes: usize) -> Option<Extent>;

    /// # Safety
    /// The extent came from `map`, and nothing uses it again.
    unsafe fn unmap(&mut self, extent: Extent) -> bool;

    /// Gives the memory back and keeps the addresses. On success they read as zero.
    ///
    /// # Safety
    /// The extent came from `map`, and nothing needs its contents.
    unsafe fn purge(&mut self, extent: Extent) -> bool;

    fn advise(&mut self, extent: Extent, advice: Advice);

    /// Nanoseconds on the clock that faults are charged to. Where they cost nothing, it stands still.
    fn cpu_time(&self, _clock: CpuClock) -> u64 {
        0
    }
}

#[derive(Clone, Copy)]
pub struct Kernel;

impl Kernel {
    fn map_anywhere(hint: usize, bytes: usize) -> Option<Extent> {
        let access = (libc::PROT_READ | libc::PROT_WRITE) as usize;
        let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
        // SAFETY: without MAP_FIXED a new mapping replaces nothing.
        let start = unsafe { call(libc::SYS_mmap, [hint, bytes, access, flags, usize::MAX, 0]) }.ok()?;
        Some(Extent { start, bytes })
    }
}

impl Pages for Kernel {
    fn map(&mut self, hint: usize, bytes: usize, alignment: usize) -> Option<Extent> {
        let exact = Self::map_anywhere(hint, bytes)?;
        if exact.start.is_multiple_of(alignment) {
            return Some(exact);
        }
        // SAFETY: mapped just now, and known to no one else.
        unsafe { self.unmap(exact) };
        let ample = Self::map_anywhere(0, bytes.checked_add(alignment)?)?;
        let (before, rest) = ample.split(ample.start.next_multiple_of(alignment) - ample.start);
        let (aligned, after) = rest.split(bytes);
        for spare in [before, after].into_iter().filter(|spare| spare.bytes > 0) {
            // SAFETY: as above.
            unsafe { self.unmap(spare) };
        }
        Some(aligned)
    }

    unsafe fn remap(&mut self, extent: Extent, bytes: usize) -> Option<Extent> {
        let arguments = [extent.start, extent.bytes, bytes, libc::MREMAP_MAYMOVE as usize];
        // SAFETY: the caller's promise.
        unsafe { call(libc::SYS_mremap, arguments) }.ok().map(|start| Extent { start, bytes })
    }

    unsafe fn unmap(&mut self, extent: Extent) -> bool {
        // SAFETY: the caller's promise.
        unsafe { call(libc::SYS_munmap, [extent.start, extent.bytes]) }.is_ok()
    }

    unsafe fn purge(&mut self, extent: Extent) -> bool {
        // SAFETY: the caller's promise.
        let accepts =
            |advice| unsafe { call(libc::SYS_madvise, [extent.start, extent.bytes, advice as usize]) }.is_ok();
        // The program may have freed a block without unlocking it.
        accepts(libc::MADV_DONTNEED) || accepts(libc::MADV_DONTNEED_LOCKED)
    }

    fn advise(&mut self, extent: Extent, advice: Advice) {
        let advice = match advice {
            Advice::HugePages => libc::MADV_HUGEPAGE,
            Advice::SmallPages => libc::MADV_NOHUGEPAGE,
            Advice::Prefault => libc::MADV_POPULATE_WRITE,
        };
        // SAFETY: none of these changes what the memory holds. A kernel that lacks one refuses it, which costs only speed.
        let _ = unsafe { call(libc::SYS_madvise, [extent.start, extent.bytes, advice as usize]) };
    }

    fn cpu_time(&self, clock: CpuClock) -> u64 {
        nanoseconds(match clock {
            CpuClock::Thread => libc::CLOCK_THREAD_CPUTIME_ID,
            CpuClock::Process => libc::CLOCK_PROCESS_CPUTIME_ID,
        })
    }
}

pub fn page_size() -> usize {
    static KNOWN: AtomicUsize = AtomicUsize::new(0);
    if KNOWN.load(Relaxed) == 0 {
        // SAFETY: reads the auxiliary vector, which is in place before any library runs.
        KNOWN.store((unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize).max(super::arch::SMALLEST_PAGE), Relaxed);
    }
    KNOWN.load(Relaxed)
}
