//! What unwinding needs to know about the processor.

pub use processor::*;

#[cfg(target_arch = "x86_64")]
mod processor {
    use crate::capture::event::Stack;
    use framehop::x86_64::UnwindRegsX86_64;
    pub use framehop::x86_64::{CacheX86_64 as Cache, UnwinderX86_64 as Unwinder};

    pub const STACK_POINTER: gimli::Register = gimli::X86_64::RSP;

    pub fn registers(stack: &Stack<'_>) -> UnwindRegsX86_64 {
        UnwindRegsX86_64::new(stack.return_address.0, stack.stack_pointer, stack.frame_pointer)
    }
}

#[cfg(target_arch = "aarch64")]
mod processor {
    use crate::capture::event::{CODE_BITS, Stack};
    pub use framehop::aarch64::{CacheAarch64 as Cache, UnwinderAarch64 as Unwinder};
    use framehop::aarch64::{PtrAuthMask, UnwindRegsAarch64};

    pub const STACK_POINTER: gimli::Register = gimli::AArch64::SP;

    pub fn registers(stack: &Stack<'_>) -> UnwindRegsAarch64 {
        let Stack { return_address, stack_pointer, frame_pointer, .. } = *stack;
        UnwindRegsAarch64::new_with_ptr_auth_mask(
            PtrAuthMask(CODE_BITS),
            return_address.0,
            stack_pointer,
            frame_pointer,
        )
    }
}
