//! Recording one call.

use super::{arch::Caller, operators::Hint, process, sampling, thread::Thread, writer::Writer};
use crate::{
    clock,
    ring::{Kind, slots_for},
};
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed, Ordering::SeqCst, compiler_fence};
use heapfit_interpose::Symbol;

/// The loader's `struct r_debug`, through which it tells debuggers that it is changing the list of libraries.
static LOADER: Symbol = Symbol::next(c"_r_debug");
/// Whether the loader has been at work since heapfit last read the mappings.
static HAS_NEW_CODE: AtomicBool = AtomicBool::new(false);
static THREADS: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy)]
pub struct Call {
    pub caller: Caller,
    pub site: usize,
    pub size: usize,
    /// Zero unless the call asked for one.
    pub alignment: usize,
}

/// The right to record an outermost call. While it exists, the thread's other calls are only passed on.
pub struct Recorder {
    thread: &'static Thread,
    writer: Writer,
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
        compiler_fence(SeqCst);
        Some(Self { thread, writer })
    }

    /// Before the allocator gets the block back.
    #[inline(always)]
    pub fn giving_up(&self, kind: Kind, block: usize) {
        if let Some(index) = self.writer.reserve(1) {
            self.writer.write(index, kind, 0, self.thread.number.get(), [now(), block as u64]);
        }
    }

    /// After the allocator has returned the block, or null.
    #[inline(always)]
    pub fn obtained(&self, kind: Kind, call: Call, block: usize) {
        let Call { caller, site, size, alignment } = Hint::outermost(self.thread, call);
        if loader_is_busy() | HAS_NEW_CODE.load(Relaxed) {
            self.announce_code();
        }
        let index = match sampling::draw(self.thread, site, size) {
            Some(weight) => self.reserve_after_stack(caller, weight),
            None => self.writer.reserve(1),
        };
        if let Some(index) = index {
            let words = [now(), block as u64, size as u64, site as u64];
            self.writer.write(index, kind, alignment, self.thread.number.get(), words);
        }
    }

    /// The loader allocates both while it maps libraries and before it runs their code. So this notices every `dlopen`,
    /// libc's own too, and heapfit sees the library even if it is closed again at once.
    #[cold]
    fn announce_code(&self) {
        if loader_is_busy() {
            HAS_NEW_CODE.store(true, SeqCst);
        } else if HAS_NEW_CODE.swap(false, SeqCst)
            && let Some(index) = self.writer.reserve(1)
        {
            self.writer.write(index, Kind::CODE_LOADED, 0, 0, []);
            self.writer.wait_for_reader(index + 1);
        }
    }

    /// Writes a copy of the stack, and gives the slot that follows it.
    #[cold]
    fn reserve_after_stack(&self, Caller { stack_pointer, frame_pointer }: Caller, weight: u32) -> Option<u64> {
        let length = sampling::readable_bytes(self.thread, stack_pointer);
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
        self.thread.is_inside.set(false);
    }
}

/// Sets up what is missing of the process and the thread.
#[cold]
fn prepare(thread: &Thread) -> Option<Writer> {
    if !Writer::has_tried() {
        thread.is_inside.set(true);
        heapfit_interpose::bind_memory_functions();
        Writer::connect();
        thread.is_inside.set(false);
    }
    let writer = Writer::current()?;
    if thread.number.get() == 0 {
        thread.number.set(THREADS.fetch_add(1, Relaxed).wrapping_add(1));
        thread.random.set(now());
        thread.stack.set(sampling::find_own_stack().unwrap_or_default());
    }
    Some(writer)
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
    if process::has_no_clock() { 0 } else { clock::ticks() }
}
