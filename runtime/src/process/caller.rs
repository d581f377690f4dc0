//! The call that has entered the allocator, as the C interface's stubs describe it.

#[cfg(target_arch = "x86_64")]
use crate::os::arch::SMALLEST_PAGE;

/// Where on the stack the return address lies.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Caller(*const usize);

#[cfg(target_arch = "x86_64")]
impl Caller {
    /// For a call that came by no stub. Its return address is zero, which is no site and no wrapper.
    pub(super) fn unknown() -> Self {
        static NO_CALLER: usize = 0;
        Self(&raw const NO_CALLER)
    }

    #[inline(always)]
    pub(super) fn stack_pointer(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub(super) fn return_address(self) -> usize {
        // SAFETY: the call is still in progress.
        unsafe { *self.0 }
    }

    /// The return address `words` further up. A config can name any distance, so only the same page is read.
    #[inline(always)]
    pub(super) fn outer(self, words: usize) -> Option<usize> {
        let slot = self.0.wrapping_add(words);
        // SAFETY: the page holds our own return address, so it is mapped.
        ((slot as usize ^ self.0 as usize) < SMALLEST_PAGE).then(|| unsafe { slot.read_volatile() })
    }
}

/// The stack pointer and the link register, which travel in two registers. At a function's entry the link register has no
/// authentication code.
#[cfg(target_arch = "aarch64")]
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Caller(usize, usize);

#[cfg(target_arch = "aarch64")]
impl Caller {
    pub(super) fn unknown() -> Self {
        Self(0, 0)
    }

    #[inline(always)]
    pub(super) fn stack_pointer(self) -> usize {
        self.0
    }

    #[inline(always)]
    pub(super) fn return_address(self) -> usize {
        self.1
    }

    /// A frame's size does not tell where in it the link register was saved.
    #[inline(always)]
    pub(super) fn outer(self, _words: usize) -> Option<usize> {
        None
    }
}
