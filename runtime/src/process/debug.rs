//! `debug: true`: catching double and invalid frees, overruns and writes after free.
//!
//! A block holds the program's bytes, then a fence of known bytes, and in its last word a seal: the requested size and
//! whether the block is live, mixed with the block's address. A freed block is filled with poison and waits in a
//! quarantine. The poison is checked when it leaves, and at exit.

use super::{quarantine::Quarantine, release::release, state::Process, tables::Found};
use crate::{
    os::{arch::thread_identity, environment, linker, text::say},
    slabs::{Block, DEBUG_PADDING},
    sync::Lock,
};
use core::{ffi::c_void, fmt, mem::MaybeUninit, slice};
use heapfit_interpose::Symbol;

const FENCE: u8 = 0xfd;
const LONGEST_FENCE: usize = 256;
const POISON: u8 = 0xdf;
/// Poisoning more of a large block would make untouched memory resident.
const LONGEST_POISON: usize = 256 << 10;
/// Any further from its top, and the code is running on some other stack, such as a coroutine's.
const LARGEST_STACK: usize = 128 << 10;
const LIVE: usize = 0xa11c << 48;
const FREED: usize = 0xf4ee << 48;
const SIZE_MASK: usize = (1 << 48) - 1;

/// A block of ours, whole.
#[derive(Clone, Copy)]
struct Guarded {
    block: Block,
    bytes: usize,
}

impl Guarded {
    /// # Safety
    /// The block is one of ours, and no other thread uses it.
    unsafe fn new(block: Block) -> Self {
        Self { block, bytes: Found::at(block).bytes() }
    }

    /// Everything before the seal.
    fn contents<'a>(self) -> &'a mut [u8] {
        // SAFETY: `new`'s promise. Callers hold one such slice at a time.
        unsafe { slice::from_raw_parts_mut(self.block.pointer(), self.bytes - size_of::<usize>()) }
    }

    fn fence<'a>(self, size: usize) -> &'a mut [u8] {
        let after = &mut self.contents()[size..];
        let length = after.len().min(LONGEST_FENCE);
        &mut after[..length]
    }

    fn poisoned<'a>(self, size: usize) -> &'a mut [u8] {
        &mut self.contents()[..size.min(LONGEST_POISON)]
    }

    fn seal(self) -> *mut usize {
        self.contents().as_mut_ptr_range().end.cast()
    }

    fn set_seal(self, state: usize, size: usize) {
        // SAFETY: the block's last word.
        unsafe { self.seal().write((state | size) ^ self.block.address()) };
    }

    /// The requested size, if the seal is intact and in this state.
    fn size_if(self, state: usize) -> Option<usize> {
        // SAFETY: the block's last word.
        let seal = unsafe { self.seal().read() } ^ self.block.address();
        Some(seal & SIZE_MASK).filter(|&size| seal & !SIZE_MASK == state && size + DEBUG_PADDING <= self.bytes)
    }
}

/// # Safety
/// The block is new, and has its padding after `size` bytes.
pub unsafe fn arm(block: Block, size: usize) {
    // SAFETY: the caller's promise.
    let guarded = unsafe { Guarded::new(block) };
    guarded.fence(size).fill(FENCE);
    guarded.set_seal(LIVE, size);
}

/// The requested size of a block in our heap. Stops the program unless the block is live and its fence is whole.
///
/// # Safety
/// No other thread uses the block.
pub unsafe fn checked_size(process: &Process, block: Block) -> usize {
    match Found::at(block) {
        Found::Small(slab) if slab.index_of(block.address()).is_some() => {}
        Found::Large(_) => {}
        Found::Small(_) => fail(process, block, format_args!("invalid free: a pointer into the middle of a block")),
        _ => fail(process, block, format_args!("double or invalid free: no block in use starts here")),
    }
    // SAFETY: it is the start of one of our blocks.
    let guarded = unsafe { Guarded::new(block) };
    if let Some(size) = guarded.size_if(FREED) {
        fail(process, block, format_args!("double free of {size} bytes"));
    }
    let Some(size) = guarded.size_if(LIVE) else {
        fail(process, block, format_args!("overrun through the end of the block, or a double or invalid free"))
    };
    if let Some(at) = guarded.fence(size).iter().position(|&byte| byte != FENCE) {
        fail(process, block, format_args!("overrun: a write at offset {} of {size} bytes", size + at));
    }
    size
}

/// # Safety
/// As C's `free`.
pub unsafe fn free(process: &'static Process, quarantine: &Lock<Quarantine>, block: Block) {
    // SAFETY: the caller's promise; `checked_size` returns only for a live block of ours.
    unsafe {
        if let Found::Foreign = Found::at(block) {
            if is_static_or_on_stack(block) {
                fail(process, block, format_args!("invalid free: the address is on the stack or in a module"));
            }
            return release(process, block, Found::Foreign);
        }
        let size = checked_size(process, block);
        let guarded = Guarded::new(block);
        guarded.poisoned(size).fill(POISON);
        guarded.set_seal(FREED, size);
    }
    let mut leaving = quarantine.lock().admit(block);
    while let Some(block) = leaving {
        discharge(process, block);
        leaving = quarantine.lock().pop_excess();
    }
}

fn is_static_or_on_stack(block: Block) -> bool {
    let marker = 0u8;
    let here = &raw const marker as usize;
    // glibc puts a thread's own record at the top of its stack. The first thread's lies elsewhere, below its stack.
    let top = if thread_identity() > here { thread_identity() } else { environment::first_stack_top() };
    let is_on_stack = (here..top).contains(&block.address()) && top - here <= LARGEST_STACK;
    is_on_stack || linker::module_of(block.address()).is_some()
}

/// Checks a block that has left the quarantine, and really frees it.
fn discharge(process: &'static Process, block: Block) {
    // SAFETY: the quarantine held the block, and has let go of it.
    unsafe {
        let guarded = Guarded::new(block);
        let Some(size) = guarded.size_if(FREED) else {
            fail(process, block, format_args!("write after free, at the block's end"))
        };
        let in_poison = guarded.poisoned(size).iter().position(|&byte| byte != POISON);
        if let Some(at) = in_poison.or_else(|| Some(size + guarded.fence(size).iter().position(|&byte| byte != FENCE)?))
        {
            fail(process, block, format_args!("write after free, at offset {at} of {size} bytes"));
        }
        release(process, block, Found::at(block));
    }
}

/// Checks and frees the blocks that are in the quarantine now.
pub fn empty_quarantine(process: &'static Process, quarantine: &Lock<Quarantine>) {
    let count = quarantine.lock().count();
    (0..count).map_while(|_| quarantine.lock().pop()).for_each(|block| discharge(process, block));
}

/// Names the fault, the block and its pool, prints the stack and aborts. No lock may be held: `backtrace` allocates.
#[cold]
fn fail(process: &Process, block: Block, fault: fmt::Arguments<'_>) -> ! {
    let address = block.address();
    match Found::at(block) {
        Found::Small(slab) => {
            let spec = process.shared.classes.spec(slab.bin_id());
            match spec.pool {
                Some(pool) => {
                    say(format_args!("{fault}: block {address:#x} in pool {} ({} bytes)", pool + 1, spec.size))
                }
                None => say(format_args!("{fault}: block {address:#x} in the default pool for {} bytes", spec.size)),
            }
        }
        Found::Large(_) => say(format_args!("{fault}: large block {address:#x}, in no pool")),
        Found::Foreign | Found::Invalid => say(format_args!("{fault}: block {address:#x}, in no pool")),
    }
    say(format_args!("noticed at:"));
    let mut frames = [MaybeUninit::<*mut c_void>::uninit(); 48];
    // Other C libraries lack these, and have to be able to load this library.
    let [collect, print] = [c"backtrace", c"backtrace_symbols_fd"].map(Symbol::in_libc);
    // SAFETY: those are the signatures. `backtrace` fills at most that many entries, and says how many.
    unsafe {
        let collect = collect.function::<unsafe extern "C" fn(*mut *mut c_void, i32) -> i32>();
        if let Some((collect, print)) = collect.zip(print.function::<unsafe extern "C" fn(*const c_void, i32, i32)>()) {
            let count = collect(frames.as_mut_ptr().cast(), frames.len() as i32);
            print(frames.as_ptr().cast(), count, libc::STDERR_FILENO);
        }
        libc::abort()
    }
}
