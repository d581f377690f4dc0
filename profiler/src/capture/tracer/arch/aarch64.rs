//! A stopped aarch64 thread: its registers, and stepping it over a breakpoint without running the instruction.

use crate::capture::{
    allocators::{Effect, Instruction},
    event::ProcessId,
    maps::proc_folder,
};
use libc::user_regs_struct;
use nix::{Result, sys::ptrace, unistd::Pid};
use std::fs;

/// `brk #0`.
pub const BREAKPOINT: [u8; 4] = 0xd420_0000_u32.to_le_bytes();
/// The `si_code` of its signal.
pub const TRAP_CODE: i32 = libc::TRAP_BRKPT;
const LINK: usize = 30;
/// In the processor's state: the kind of the branch that led here, which the next instruction would be checked against.
const BRANCH_TYPE: u64 = 3 << 10;

/// A guarded control stack shows only among the flags of the mappings, which are slow to read.
pub fn has_shadow_stack(process: ProcessId) -> bool {
    let has = |text: String, key, flag| {
        text.lines().any(|line| line.starts_with(key) && line.split(' ').any(|it| it == flag))
    };
    fs::read_to_string("/proc/cpuinfo").is_ok_and(|text| has(text, "Features", "gcs"))
        && fs::read_to_string(proc_folder(process).join("smaps")).is_ok_and(|text| has(text, "VmFlags", "ss"))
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
        self.0.pc
    }

    /// A trap leaves the program counter at its breakpoint.
    pub fn rewind(&mut self) {}

    /// As `Record::frame`, where the stack is as it was on entry.
    pub fn frame(&self) -> u64 {
        self.0.sp.wrapping_sub(8)
    }

    /// The return address, if it is not on the stack.
    pub fn link(&self) -> Option<u64> {
        Some(self.0.regs[LINK])
    }

    pub fn frame_pointer(&self) -> u64 {
        self.0.regs[29]
    }

    /// Register 31 is zero.
    pub fn get(&self, index: usize) -> u64 {
        self.0.regs.get(index).copied().unwrap_or(0)
    }

    fn set(&mut self, register: u8, value: u64) {
        if let Some(register) = self.0.regs.get_mut(usize::from(register)) {
            *register = value;
        }
    }

    fn or_stack_pointer(&mut self, register: u8) -> &mut u64 {
        self.0.regs.get_mut(usize::from(register)).unwrap_or(&mut self.0.sp)
    }

    /// Does what the instruction under the breakpoint would have done. The breakpoint stays for the other threads.
    /// No register has changed when this fails, which means that the instruction would fault.
    pub fn emulate(&mut self, thread: Pid, instruction: Instruction) -> Result<()> {
        let here = self.0.pc;
        let (next, at) = (here + 4, |distance| here.wrapping_add_signed(distance));
        self.0.pc = match instruction.effect {
            Effect::Branch { condition, .. } if !holds(condition, self.0.pstate) => next,
            Effect::BranchOnBits { register, bits, if_set, .. }
                if (self.get(register.into()) & bits != 0) != if_set =>
            {
                next
            }
            Effect::Jump { distance } | Effect::Branch { distance, .. } | Effect::BranchOnBits { distance, .. } => {
                at(distance)
            }
            Effect::Return => self.0.regs[LINK],
            Effect::Call { distance } => {
                self.0.regs[LINK] = next;
                at(distance)
            }
            Effect::Page { to, distance } => {
                self.set(to, at(distance) & !0xfff);
                next
            }
            Effect::Add { to, from, amount } => {
                *self.or_stack_pointer(to) = self.or_stack_pointer(from).wrapping_add_signed(amount);
                next
            }
            Effect::Copy { to, from } => {
                self.set(to, self.get(from.into()));
                next
            }
            Effect::PushPair { registers, distance } => {
                let top = self.0.sp.wrapping_add_signed(distance);
                for (register, address) in registers.into_iter().zip([top, top + 8]) {
                    ptrace::write(thread, address as ptrace::AddressType, self.get(register.into()) as i64)?;
                }
                self.0.sp = top;
                next
            }
        };
        self.0.pstate &= !BRANCH_TYPE;
        Ok(())
    }

    /// The result of an interrupted wait has replaced its first argument, so it cannot be repeated.
    pub fn restart_interrupted_wait(&mut self) -> bool {
        false
    }
}

/// The lowest bit of a condition negates it, except in the last, which always holds.
fn holds(condition: u8, state: u64) -> bool {
    let [negative, zero, carry, overflow] = [31, 30, 29, 28].map(|bit| state >> bit & 1 != 0);
    let not_less = negative == overflow;
    let plain = [zero, carry, negative, overflow, carry && !zero, not_less, not_less && !zero];
    plain.get(usize::from(condition >> 1)).is_none_or(|&plain| plain != (condition & 1 != 0))
}
