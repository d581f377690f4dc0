//! A stopped x86-64 thread: its registers, and stepping it over a breakpoint without running the instruction.

use crate::capture::{
    allocators::{Effect, Instruction},
    event::ProcessId,
    procfs,
};
use libc::user_regs_struct;
use nix::{Result, sys::ptrace, unistd::Pid};

/// `int3`.
pub const BREAKPOINT: [u8; 1] = [0xcc];
/// The `si_code` of its signal.
pub const TRAP_CODE: i32 = libc::SI_KERNEL;

pub fn has_shadow_stack(process: ProcessId) -> bool {
    procfs::status(process.0, "x86_Thread_features").is_some_and(|features| features.contains("shstk"))
}

pub struct Registers(user_regs_struct);

impl Registers {
    pub fn of(thread: Pid) -> Result<Self> {
        ptrace::getregs(thread).map(Self)
    }

    pub fn store(&self, thread: Pid) -> Result<()> {
        ptrace::setregs(thread, self.0)
    }

    /// The address of the breakpoint, if one has just trapped.
    pub fn breakpoint(&self) -> u64 {
        self.0.rip.wrapping_sub(1)
    }

    pub fn rewind(&mut self) {
        self.0.rip = self.breakpoint();
    }

    /// As `Record::frame`, where the stack is as it was on entry.
    pub fn frame(&self) -> u64 {
        self.0.rsp
    }

    /// The return address, if it is not on the stack.
    pub fn link(&self) -> Option<u64> {
        None
    }

    pub fn frame_pointer(&self) -> u64 {
        self.0.rbp
    }

    /// By its index in the kernel's `pt_regs`.
    pub fn get(&self, index: usize) -> u64 {
        let user_regs_struct { r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8, rax, rcx, rdx, rsi, rdi, .. } = self.0;
        [r15, r14, r13, r12, rbp, rbx, r11, r10, r9, r8, rax, rcx, rdx, rsi, rdi].get(index).copied().unwrap_or(0)
    }

    /// Does what the instruction under the breakpoint would have done. The breakpoint stays for the other threads.
    /// Nothing has changed when this fails, which means that the instruction would fault.
    pub fn emulate(&mut self, thread: Pid, instruction: Instruction) -> Result<()> {
        let next = self.breakpoint() + u64::from(instruction.length);
        self.0.rip = match instruction.effect {
            Effect::Push { register } => self.push(thread, self.get(register.into())).map(|()| next)?,
            Effect::Call { distance } => self.push(thread, next).map(|()| next.wrapping_add_signed(distance))?,
            Effect::Branch { condition, .. } if !holds(condition, self.0.eflags) => next,
            Effect::Jump { distance } | Effect::Branch { distance, .. } => next.wrapping_add_signed(distance),
            Effect::JumpThroughPointer { distance } => {
                ptrace::read(thread, next.wrapping_add_signed(distance) as ptrace::AddressType)? as u64
            }
            Effect::Return => {
                let address = ptrace::read(thread, self.0.rsp as ptrace::AddressType)?;
                self.0.rsp += 8;
                address as u64
            }
        };
        Ok(())
    }

    fn push(&mut self, thread: Pid, value: u64) -> Result<()> {
        ptrace::write(thread, (self.0.rsp - 8) as ptrace::AddressType, value as i64)?;
        self.0.rsp -= 8;
        Ok(())
    }

    /// A stop ends these waits with `EINTR`, even where no handler runs. Makes the kernel repeat them instead, and
    /// tells whether that was needed.
    pub fn restart_interrupted_wait(&mut self) -> bool {
        const ERESTARTNOHAND: i64 = 514;
        use libc::{SYS_epoll_pwait, SYS_epoll_pwait2, SYS_epoll_wait, SYS_rt_sigtimedwait, SYS_semop, SYS_semtimedop};
        let waits = [SYS_epoll_wait, SYS_epoll_pwait, SYS_epoll_pwait2, SYS_rt_sigtimedwait, SYS_semop, SYS_semtimedop];
        let interrupted = waits.contains(&(self.0.orig_rax as i64)) && self.0.rax as i64 == -i64::from(libc::EINTR);
        if interrupted {
            self.0.rax = -ERESTARTNOHAND as u64;
        }
        interrupted
    }
}

/// `condition` is the low half of a `jcc` opcode, whose lowest bit negates it.
fn holds(condition: u8, flags: u64) -> bool {
    let [carry, parity, zero, sign, overflow] = [0, 2, 6, 7, 11].map(|bit| flags >> bit & 1 != 0);
    let less = sign != overflow;
    [overflow, carry, zero, carry || zero, sign, parity, less, less || zero][usize::from(condition >> 1 & 7)]
        != (condition & 1 != 0)
}

#[cfg(test)]
mod tests {
    /// Compares each pair on the processor, and takes both its flags and its verdict on all sixteen conditions.
    #[test]
    fn conditions_agree_with_the_processor() {
        let values = [0, 1, 2, 3, -1, i64::MAX, i64::MIN];
        for (left, right) in values.into_iter().flat_map(|left| values.map(|right| (left, right))) {
            let flags: u64;
            let mut verdicts = [0u8; 16];
            // SAFETY: the code writes only the sixteen bytes of `verdicts`, and leaves the stack as it was.
            unsafe {
                std::arch::asm!(
                    "cmp {left}, {right}",
                    "seto [{to}]; setno [{to}+1]; setb [{to}+2]; setae [{to}+3]; sete [{to}+4]; setne [{to}+5]",
                    "setbe [{to}+6]; seta [{to}+7]; sets [{to}+8]; setns [{to}+9]; setp [{to}+10]; setnp [{to}+11]",
                    "setl [{to}+12]; setge [{to}+13]; setle [{to}+14]; setg [{to}+15]",
                    "pushfq; pop {flags}",
                    left = in(reg) left, right = in(reg) right, to = in(reg) &raw mut verdicts, flags = out(reg) flags,
                );
            }
            assert_eq!(std::array::from_fn(|condition| u8::from(super::holds(condition as u8, flags))), verdicts);
        }
    }
}
