//! The address of a block.

use core::num::NonZeroUsize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Block(pub NonZeroUsize);

impl Block {
    #[inline(always)]
    pub fn at(address: usize) -> Option<Self> {
        NonZeroUsize::new(address).map(Self)
    }

    #[inline(always)]
    pub fn address(self) -> usize {
        self.0.get()
    }

    #[inline(always)]
    pub fn pointer<T>(self) -> *mut T {
        self.address() as *mut T
    }
}
