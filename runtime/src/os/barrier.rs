//! A pair of memory barriers of which one is free and the other is slow. Together they order like two full fences.

use super::{call, files::is_sandboxed, nap};
use core::sync::atomic::{Ordering::SeqCst, compiler_fence, fence};

const PRIVATE_EXPEDITED: usize = 1 << 3;
const REGISTER_PRIVATE_EXPEDITED: usize = 1 << 4;
/// A processor makes a store visible within microseconds, and at once when it is interrupted.
const DRAIN_MS: u64 = 2;

#[inline(always)]
pub fn light_barrier() {
    compiler_fence(SeqCst);
}

/// Has the kernel run a fence on each of the process's threads. Where a seccomp filter might forbid that call, or the
/// kernel refuses it, this waits hundreds of times longer than a store can stay unseen.
#[cold]
pub fn heavy_barrier() {
    fence(SeqCst);
    // SAFETY: these commands only order memory accesses.
    let command = |command| unsafe { call(libc::SYS_membarrier, [command, 0, 0]) }.is_ok();
    if is_sandboxed()
        || !(command(PRIVATE_EXPEDITED) || command(REGISTER_PRIVATE_EXPEDITED) && command(PRIVATE_EXPEDITED))
    {
        nap(DRAIN_MS);
    }
    fence(SeqCst);
}
