//! This process's end of its ring.
//!
//! A full ring makes the program wait, which is what keeps a recording exact. If heapfit has died, recording stops. If
//! the ring stands still for some seconds, records are dropped and counted until it moves again.

use super::{
    arch::{self, system_call},
    confinement,
    connect::{connect, heapfit_is_alive},
};
use crate::ring::{Kind, Ring, SLOTS, Tag};
use core::{
    ptr,
    sync::atomic::{
        AtomicPtr, AtomicU32, AtomicU64,
        Ordering::{Acquire, Relaxed, Release},
    },
};

/// The naps after which a ring that has not moved is taken to be stuck: about five seconds.
const PATIENCE: u32 = 2500;

/// It has a page to itself, which the kernel wipes in a fork. All zeroes means that no thread has tried to connect.
#[repr(C)]
#[cfg_attr(target_arch = "x86_64", repr(align(4096)))]
#[cfg_attr(target_arch = "aarch64", repr(align(65536)))]
struct Connection {
    /// Null while the process is not being recorded.
    ring: AtomicPtr<Ring>,
    progress: AtomicU32,
    /// The slots below this are known to be free, which spares a look at `tail`.
    room_until: AtomicU64,
    /// One more than the `tail` at which the ring was found stuck.
    stuck_at: AtomicU64,
}

const UNTRIED: u32 = 0;
const CONNECTING: u32 = 1;
const TRIED: u32 = 2;

static CONNECTION: Connection = Connection {
    ring: AtomicPtr::new(ptr::null_mut()),
    progress: AtomicU32::new(UNTRIED),
    room_until: AtomicU64::new(0),
    stuck_at: AtomicU64::new(0),
};

#[derive(Clone, Copy)]
pub struct Writer(pub &'static Ring);

impl Writer {
    #[inline(always)]
    pub fn current() -> Option<Self> {
        // SAFETY: a process never unmaps its own ring.
        unsafe { CONNECTION.ring.load(Acquire).as_ref() }.map(Self)
    }

    pub fn has_tried() -> bool {
        CONNECTION.progress.load(Acquire) == TRIED
    }

    /// Connects, or waits for the thread that does.
    pub fn connect() {
        if CONNECTION.progress.compare_exchange(UNTRIED, CONNECTING, Acquire, Acquire).is_ok() {
            let start = &raw const CONNECTION as usize;
            if let Some(ring) = connect(start..start + size_of::<Connection>()) {
                // A fork from a signal handler finishes the interrupted call on its parent's ring, which sets these.
                CONNECTION.room_until.store(0, Relaxed);
                CONNECTION.stuck_at.store(0, Relaxed);
                CONNECTION.ring.store(ptr::from_ref(ring).cast_mut(), Release);
            }
            CONNECTION.progress.store(TRIED, Release);
        }
        (0..PATIENCE).take_while(|_| !Self::has_tried()).for_each(nap);
    }

    /// The index of the first of that many slots, which the thread must then write.
    #[inline(always)]
    pub fn reserve(self, slots: u64) -> Option<u64> {
        let mut head = self.0.head.0.load(Relaxed);
        loop {
            if head + slots > CONNECTION.room_until.load(Acquire) && !self.make_room(head + slots) {
                return None;
            }
            match self.0.head.0.compare_exchange_weak(head, head + slots, Relaxed, Relaxed) {
                Ok(_) => break,
                Err(newer) => head = newer,
            }
        }
        // The reader's core has these lines.
        arch::prefetch_for_writing(self.0.slot(head + 32));
        Some(head)
    }

    #[inline(always)]
    pub fn write<const N: usize>(self, index: u64, kind: Kind, alignment: usize, thread: u32, words: [u64; N]) {
        let slot = self.0.slot(index);
        slot.words.iter().zip(words).for_each(|(to, word)| to.store(word, Relaxed));
        slot.tag.store(Tag::new(index, kind, alignment, thread).0, Release);
    }

    #[cold]
    fn make_room(self, until: u64) -> bool {
        if !self.wait_for_reader(until.saturating_sub(SLOTS)) {
            self.0.lost.fetch_add(1, Relaxed);
            return false;
        }
        CONNECTION.room_until.store(self.0.tail.0.load(Acquire) + SLOTS, Release);
        true
    }

    /// Whether heapfit has read that many slots.
    pub fn wait_for_reader(self, slots: u64) -> bool {
        let (mut seen, mut naps) = (0, 0);
        loop {
            let tail = self.0.tail.0.load(Acquire);
            if self.0.is_closed.load(Relaxed) != 0 || !heapfit_is_alive() {
                CONNECTION.ring.store(ptr::null_mut(), Relaxed);
                return false;
            }
            if tail >= slots {
                return true;
            }
            naps = if core::mem::replace(&mut seen, tail) == tail { naps + 1 } else { 0 };
            if naps == PATIENCE || CONNECTION.stuck_at.load(Relaxed) == tail + 1 {
                CONNECTION.stuck_at.store(tail + 1, Relaxed);
                return false;
            }
            nap(naps);
        }
    }
}

/// The first naps are short. Sleeping uses `futex`, which any threaded allocator needs too.
fn nap(earlier_naps: u32) {
    let microseconds = if earlier_naps < 16 { 100 } else { 2000 };
    if confinement::is_confined() {
        return (0..microseconds * 50).for_each(|_| core::hint::spin_loop());
    }
    let (word, time) = (0u32, libc::timespec { tv_sec: 0, tv_nsec: microseconds * 1000 });
    let wait = (libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: both pointers are valid during the call.
    let _ = unsafe { system_call(libc::SYS_futex, [&raw const word as usize, wait, 0, &raw const time as usize]) };
}
