//! What unwinding needs to know about x86-64.

use crate::capture::event::Stack;
use framehop::x86_64::{CacheX86_64, UnwindRegsX86_64, UnwinderX86_64};

pub type Unwinder<Section> = UnwinderX86_64<Section>;
pub type Cache = CacheX86_64;

pub const STACK_POINTER: gimli::Register = gimli::X86_64::RSP;

pub fn registers(stack: &Stack<'_>) -> UnwindRegsX86_64 {
    UnwindRegsX86_64::new(stack.return_address.0, stack.stack_pointer, stack.frame_pointer)
}
