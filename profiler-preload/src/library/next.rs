//! The definitions that the program would use without this library.

use super::thread::Thread;
use core::{
    ffi::CStr,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

/// A symbol of the process, looked up once.
pub struct Symbol {
    pub name: &'static CStr,
    address: AtomicUsize,
}

const UNRESOLVED: usize = 0;
const ABSENT: usize = 1;

impl Symbol {
    pub const fn new(name: &'static CStr) -> Self {
        Self { name, address: AtomicUsize::new(UNRESOLVED) }
    }

    /// `None` if there is no such symbol, and for the calls that a look-up makes while it is not yet known.
    #[inline(always)]
    pub fn address(&self) -> Option<usize> {
        match self.address.load(Relaxed) {
            address @ 2.. => Some(address),
            ABSENT => None,
            _ => self.resolve(),
        }
    }

    /// # Safety
    /// `F` is the function's pointer type.
    #[inline(always)]
    pub unsafe fn function<F>(&self) -> Option<F> {
        // SAFETY: the caller vouches for the type.
        self.address().map(|address| unsafe { core::mem::transmute_copy(&address) })
    }

    #[cold]
    fn resolve(&self) -> Option<usize> {
        let thread = Thread::current();
        if thread.is_resolving.replace(true) {
            return None;
        }
        let was_inside = thread.is_inside.replace(true);
        // SAFETY: the name ends in a zero, and `errno` is this thread's own.
        let address = unsafe {
            let errno = *libc::__errno_location();
            let address = libc::dlsym(libc::RTLD_NEXT, self.name.as_ptr()) as usize;
            // The program must not find this look-up's error. The second call frees its text.
            while address == 0 && !libc::dlerror().is_null() {}
            *libc::__errno_location() = errno;
            address
        };
        self.address.store(address.max(ABSENT), Relaxed);
        thread.is_inside.set(was_inside);
        thread.is_resolving.set(false);
        (address != 0).then_some(address)
    }
}

/// What the loader knows of the file that holds the address.
pub fn module_of(address: usize) -> Option<libc::Dl_info> {
    let mut info = core::mem::MaybeUninit::uninit();
    // SAFETY: dladdr takes any address, and has filled `info` in when it succeeds.
    unsafe { (libc::dladdr(address as *const _, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
}

/// Memory for `dlsym` itself, which in some versions of glibc allocates before any allocator is known. It is handed
/// out once, and so is zero.
pub mod early {
    use super::*;

    const BYTES: usize = 16 << 10;

    #[repr(align(16))]
    struct Arena([AtomicUsize; BYTES / size_of::<usize>()]);

    static ARENA: Arena = Arena([const { AtomicUsize::new(0) }; _]);
    static USED: AtomicUsize = AtomicUsize::new(0);

    #[cold]
    pub fn allocate(size: usize) -> usize {
        let size = size.clamp(1, BYTES + 1).next_multiple_of(16);
        let start = USED.fetch_add(size, Relaxed);
        if start + size <= BYTES { ARENA.0.as_ptr() as usize + start } else { 0 }
    }

    /// For one of these blocks, the bytes from it to the arena's end.
    #[inline(always)]
    pub fn room_after(block: usize) -> Option<usize> {
        let offset = block.wrapping_sub(ARENA.0.as_ptr() as usize);
        (offset < BYTES).then(|| BYTES - offset)
    }
}
