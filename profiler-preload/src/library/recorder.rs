//! Recording one call.

use super::{
    arch::Caller,
    confinement, followed, next, sampling, stacks,
    thread::{Call, Thread},
    writer::Writer,
};
use crate::{
    clock,
    ring::{Kind, SAMPLE_PADDING, slots_for},
};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst, compiler_fence};
use heapfit_interpose::Symbol;

/// The loader's `struct r_debug`, through which it tells debuggers that it is changing the list of libraries.
static LOADER: Symbol = Symbol::next(c"_r_debug");
/// Whether the loader has been at work since heapfit last read the mappings.
static HAS_NEW_CODE: AtomicBool = AtomicBool::new(false);
/// The mean bytes between samples, or zero if every call is recorded.
static SAMPLE_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The right to record an outermost call. While it exists, the thread's other calls are only passed on.
pub struct Recorder {
    thread: &'static Thread,
    writer: Writer,
    /// The thread's, which those other calls must not count down.
    countdown: usize,
}

impl Recorder {
    #[inline(always)]
    pub fn enter() -> Option<Self> {
        let thread = Thread::current();
        if thread.is_inside.get() {
            return None;
        }
        let writer = match Writer::current() {
            Some(writer) if thread.number.get() != 0 => writer,
            _ => prepare(thread)?,
        };
        thread.is_inside.set(true);
        let countdown = thread.countdown.replace(0);
        compiler_fence(SeqCst);
        Some(Self { thread, writer, countdown })
    }

    /// Before the allocator gets the block back. Tells whether the block is of interest.
    #[inline(always)]
    pub fn giving_up(&self, kind: Kind, block: usize) -> bool {
        let is_followed = SAMPLE_BYTES.load(Relaxed) == 0 || followed::remove(block);
        if let Some(index) = is_followed.then(|| self.writer.reserve(1)).flatten() {
            self.writer.write(index, kind, 0, self.thread.number.get(), [now(), block as u64]);
        }
        is_followed
    }

    /// After the allocator has returned the block, or null. Tells whether that was recorded.
    #[inline(always)]
    pub fn obtained(&mut self, kind: Kind, call: Call, block: usize) -> bool {
        let call = self.thread.outermost(call);
        let stack_weight = match SAMPLE_BYTES.load(Relaxed) {
            0 => sampling::draw(self.thread, call.site, call.size),
            mean if self.picks(call.size, block, mean) => Some(1),
            _ => return false,
        };
        self.write(kind, call, block, stack_weight);
        true
    }

    /// After `realloc`. `old` is the block that it was given, if that was of interest.
    #[inline(always)]
    pub fn resized(&mut self, call: Call, old: Option<usize>, block: usize) {
        if !self.obtained(Kind::RESIZED, call, block) && old.is_some() {
            self.write(Kind::RESIZED, call, block, None);
        }
        if let Some(old) = old.filter(|_| block == 0 && SAMPLE_BYTES.load(Relaxed) != 0) {
            followed::insert(old);
        }
    }

    /// Whether the block is sampled, and so is followed from now on.
    #[inline(never)]
    fn picks(&mut self, size: usize, block: usize, mean: usize) -> bool {
        if let Some(left @ 1..) = self.countdown.checked_sub(size.saturating_add(SAMPLE_PADDING)) {
            self.countdown = left;
            return false;
        }
        self.countdown = sampling::draw_countdown(self.thread, mean);
        let has_room = block == 0 || followed::insert(block);
        if !has_room {
            self.writer.0.unfollowed.fetch_add(1, Relaxed);
        }
        has_room
    }

    #[inline(always)]
    fn write(&self, kind: Kind, Call { caller, site, size, alignment }: Call, block: usize, stack_weight: Option<u32>) {
        if loader_is_busy() | HAS_NEW_CODE.load(Relaxed) {
            self.announce_code();
        }
        let index = match stack_weight {
            Some(weight) => self.reserve_after_stack(caller, weight),
            None => self.writer.reserve(1),
        };
        if let Some(index) = index {
            let words = [now(), block as u64, size as u64, site as u64];
            self.writer.write(index, kind, alignment, self.thread.number.get(), words);
        }
    }

    fn tell_and_wait(&self, kind: Kind) {
        if let Some(index) = self.writer.reserve(1) {
            self.writer.write(index, kind, 0, 0, []);
            self.writer.wait_for_reader(index + 1);
        }
    }

    /// The loader allocates both while it maps libraries and before it runs their code. So this notices every `dlopen`,
    /// libc's own too, and heapfit sees the library even if it is closed again at once.
    #[cold]
    fn announce_code(&self) {
        if loader_is_busy() {
            HAS_NEW_CODE.store(true, SeqCst);
        } else if HAS_NEW_CODE.swap(false, SeqCst) {
            self.tell_and_wait(Kind::CODE_LOADED);
        }
    }

    /// Writes a copy of the stack, and gives the slot that follows it.
    #[cold]
    fn reserve_after_stack(&self, Caller { stack_pointer, frame_pointer, .. }: Caller, weight: u32) -> Option<u64> {
        let length = stacks::readable_bytes(self.thread, stack_pointer);
        let index = self.writer.reserve(slots_for(length) + 2)?;
        // This goes first, so that heapfit knows what to skip if the process dies during the copy.
        let words = [stack_pointer as u64, frame_pointer as u64, length as u64, weight.into()];
        self.writer.write(index, Kind::STACK, 0, 0, words);
        let mut from = stack_pointer as *const u8;
        for (to, length) in self.writer.0.bytes(index + 1, length) {
            // SAFETY: that much of the stack is readable, and these slots are this thread's.
            unsafe { to.copy_from_nonoverlapping(from, length) };
            from = from.wrapping_add(length);
        }
        Some(index + 1 + slots_for(length))
    }
}

impl Drop for Recorder {
    #[inline(always)]
    fn drop(&mut self) {
        compiler_fence(SeqCst);
        self.thread.countdown.set(self.countdown);
        self.thread.is_inside.set(false);
    }
}

/// Lets heapfit see where the memory of a process with a heap worth the wait is, before it exits.
pub fn announce_end() {
    const LEAST_SLOTS: u64 = 1 << 14;
    let is_worth_it = |writer: Writer| SAMPLE_BYTES.load(Relaxed) == 0 && writer.0.head.0.load(Relaxed) >= LEAST_SLOTS;
    if let Some(recorder) = Writer::current().is_some_and(is_worth_it).then(Recorder::enter).flatten() {
        recorder.tell_and_wait(Kind::ENDING);
    }
}

/// Sets up what is missing of the process and the thread.
#[cold]
fn prepare(thread: &Thread) -> Option<Writer> {
    if !Writer::has_tried() {
        thread.is_inside.set(true);
        heapfit_interpose::bind_memory_functions();
        Writer::connect();
        // A program connects before it has a second thread, and a fork has all this from its parent.
        let mean = Writer::current().map_or(0, |writer| writer.0.sample_bytes.load(Relaxed) as usize);
        if mean != 0 && next::look_up() && SAMPLE_BYTES.swap(mean, Relaxed) == 0 {
            followed::open_filter();
        }
        thread.is_inside.set(false);
    }
    let mean = SAMPLE_BYTES.load(Relaxed);
    let Some(writer) = Writer::current() else {
        // A process that outlives its sampling goes on at full speed.
        thread.countdown.set(if mean == 0 { 0 } else { 1 << 30 });
        return None;
    };
    if thread.number.get() == 0 {
        thread.number.set(thread_number());
        thread.seed(now() ^ u64::from(thread.number.get()) << 32);
        thread.stack.set(stacks::find_own_stack().unwrap_or_default());
        thread.countdown.set(if mean == 0 { 0 } else { sampling::draw_countdown(thread, mean) });
    }
    Some(writer)
}

/// The kernel's id of this thread, which the number of its processor clock holds. Asking the kernel might be forbidden.
/// Where the C library cannot tell, a number that is no thread's id.
fn thread_number() -> u32 {
    static OWN: Symbol = Symbol::in_libc(c"pthread_self");
    static CLOCK: Symbol = Symbol::in_libc(c"pthread_getcpuclockid");
    static OTHERS: AtomicU32 = AtomicU32::new(0);
    let mut clock: libc::clockid_t = -1;
    // SAFETY: the first takes no arguments, and the second a thread and a place for its clock.
    unsafe { next::forward(&OWN, [0; 3]).and_then(|own| next::forward(&CLOCK, [own, &raw mut clock as usize, 0])) };
    match !(clock >> 3) {
        id @ 1.. => id as u32,
        _ => OTHERS.fetch_add(1, Relaxed) | 1 << 31,
    }
}

#[inline(always)]
fn loader_is_busy() -> bool {
    /// The offset of `r_state`, which is `RT_CONSISTENT`, zero, at rest.
    const STATE: usize = 3 * size_of::<usize>();
    // SAFETY: the structure's layout is part of the ABI.
    LOADER.address().is_some_and(|loader| unsafe { ((loader + STATE) as *const u32).read_volatile() } != 0)
}

#[inline(always)]
fn now() -> u64 {
    if confinement::has_no_clock() { 0 } else { clock::ticks() }
}
