//! Code as a file has it, and what all processors' instructions have in common.

use std::collections::{HashMap, HashSet};

/// A file's executable code, by virtual address.
#[derive(Default)]
pub struct Code<'a> {
    pub segments: Vec<(u64, &'a [u8])>,
    /// Where functions end. Code that runs up to such a place ended in a call that never returns.
    pub ends: HashSet<u64>,
    /// What the loader stores in pointers to this file's own code, by the pointer's address.
    pub pointers: HashMap<u64, u64>,
    /// The pointers to `memset` and its like, which return their first argument. `calloc` ends in a jump to one.
    pub fillers: HashSet<u64>,
}

impl Code<'_> {
    pub(super) fn bytes_from(&self, address: u64) -> Option<&[u8]> {
        self.segments.iter().find_map(|&(start, bytes)| bytes.get(address.checked_sub(start)? as usize..))
    }
}

/// Where an instruction leads. A target is `None` if only the running program knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Next,
    Call {
        target: Option<u64>,
    },
    Jump {
        target: Option<u64>,
        is_conditional: bool,
    },
    /// A jump to `memset` or its like.
    Fill,
    Return,
    Halt,
}

/// The frame of a function that has made a call, in bytes from the word below its stack pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrapperFrame {
    /// To its own return address,
    pub return_at: u64,
    /// and to the word below its caller's stack pointer.
    pub size: u64,
}
