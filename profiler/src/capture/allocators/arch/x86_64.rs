//! Reading x86-64 code.
//!
//! At a breakpoint the kernel emulates `push`, direct jumps and calls, and `nop`, and single-steps anything else at
//! many times the cost. The tracer emulates the same instructions, `ret` and a jump through a pointer.

use super::image::{Code, Control, WrapperFrame};
use iced_x86::{
    Code as Opcode, Decoder, FlowControl, Instruction as Decoded, InstructionInfoFactory, Mnemonic, OpAccess, OpKind,
    Register,
};
use object::{Architecture, elf};
use serde::{Deserialize, Serialize};

pub const ARCHITECTURE: Architecture = Architecture::X86_64;
pub const RELATIVE: u32 = elf::R_X86_64_RELATIVE;
pub const INDIRECT_RELATIVE: u32 = elf::R_X86_64_IRELATIVE;

/// In the order of the kernel's `pt_regs`.
const REGISTERS: [Register; 15] = {
    use Register::*;
    [R15, R14, R13, R12, RBP, RBX, R11, R10, R9, R8, RAX, RCX, RDX, RSI, RDI]
};
/// Where the first three arguments are on entry.
pub const ARGUMENTS: [u8; 3] = [14, 13, 12];
pub const RESULT: u8 = 10;

/// For each register, the number of the argument that it holds.
pub type Holdings = [Option<u8>; REGISTERS.len()];

/// An instruction that can be emulated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Instruction {
    /// What a breakpoint replaces.
    pub covered: [u8; 1],
    pub length: u8,
    pub effect: Effect,
}

/// Distances count from the next instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    Push { register: u8 },
    Jump { distance: i64 },
    JumpThroughPointer { distance: i64 },
    Branch { condition: u8, distance: i64 },
    Call { distance: i64 },
    Return,
}

/// How far the stack has grown since the entry, and how far it had when the frame pointer was set.
#[derive(Clone, Copy)]
pub struct Depth {
    pub stack: Option<u64>,
    frame: Option<u64>,
}

impl Depth {
    pub const ENTRY: Self = Self { stack: Some(0), frame: None };

    pub fn wrapper_frame(self) -> Option<WrapperFrame> {
        self.stack.map(|depth| WrapperFrame { return_at: depth + 8, size: depth + 8 })
    }

    fn after(mut self, step: &Decoded) -> Self {
        let operand = |number| (step.op_kind(number) == OpKind::Register).then(|| step.op_register(number));
        let grow = |by: i64| self.stack?.checked_add_signed(by);
        let constant = || step.try_immediate(1).ok().map(|amount| amount as i64);
        match (step.mnemonic(), operand(0), operand(1)) {
            (Mnemonic::Push | Mnemonic::Pop, ..) => self.stack = grow(-i64::from(step.stack_pointer_increment())),
            (Mnemonic::Sub, Some(Register::RSP), _) => self.stack = constant().and_then(grow),
            (Mnemonic::Add, Some(Register::RSP), _) => self.stack = constant().and_then(|amount| grow(-amount)),
            (Mnemonic::Mov, Some(Register::RBP), Some(Register::RSP)) => self.frame = self.stack,
            (Mnemonic::Leave, ..) => self.stack = self.frame.and_then(|frame| frame.checked_sub(8)),
            (_, Some(Register::RSP), _) => self.stack = None,
            _ => {}
        }
        self
    }
}

impl Code<'_> {
    fn decode(&self, address: u64) -> Option<(Decoded, &[u8])> {
        let bytes = self.bytes_from(address)?;
        let step = Decoder::with_ip(64, bytes, address, 0).decode();
        // No compiler starts an instruction with a zero, so that is padding.
        (!step.is_invalid() && bytes[0] != 0).then(|| (step, &bytes[..step.len()]))
    }

    fn target(&self, step: &Decoded) -> Option<u64> {
        match step.op0_kind() {
            OpKind::NearBranch64 => Some(step.near_branch_target()),
            _ if step.is_ip_rel_memory_operand() => self.pointers.get(&step.ip_rel_memory_address()).copied(),
            _ => None,
        }
    }

    /// Directly, or through a stub of the procedure linkage table.
    fn jumps_to_filler(&self, step: &Decoded) -> bool {
        let is_stub =
            |step: &Decoded| step.is_jmp_near_indirect() && self.fillers.contains(&step.memory_displacement64());
        let at = |address| self.decode(address).map(|(step, _)| step);
        let first = step.is_jmp_short_or_near().then(|| at(step.near_branch_target())).flatten();
        let stub =
            first.and_then(|first| if first.code() == Opcode::Endbr64 { at(first.next_ip()) } else { Some(first) });
        is_stub(&stub.unwrap_or(*step))
    }

    /// The instruction's end, the depth after it, and where it leads.
    pub fn step(&self, address: u64, depth: Depth) -> Option<(u64, Depth, Control)> {
        let (step, _) = self.decode(address)?;
        let target = self.target(&step);
        let control = match step.flow_control() {
            FlowControl::Return => Control::Return,
            _ if self.jumps_to_filler(&step) => Control::Fill,
            FlowControl::Call | FlowControl::IndirectCall => Control::Call { target },
            FlowControl::UnconditionalBranch | FlowControl::IndirectBranch => {
                Control::Jump { target, is_conditional: false }
            }
            FlowControl::ConditionalBranch => Control::Jump { target, is_conditional: true },
            FlowControl::Exception | FlowControl::Interrupt => Control::Halt,
            _ => Control::Next,
        };
        Some((step.next_ip(), depth.after(&step), control))
    }

    pub fn emulated(&self, address: u64) -> Option<Instruction> {
        self.decode(address).and_then(|(step, bytes)| emulated(&step, bytes))
    }

    /// Follows the arguments over one instruction.
    pub fn track(&self, address: u64, holds: &mut Holdings) -> Option<()> {
        let (step, _) = self.decode(address)?;
        let is_copy = matches!(step.code(), Opcode::Mov_r64_rm64 | Opcode::Mov_rm64_r64);
        let copied = index(step.op1_register()).filter(|_| is_copy).and_then(|source| holds[source]);
        for used in InstructionInfoFactory::new().info(&step).used_registers() {
            if let Some(register) = index(used.register().full_register())
                && !matches!(used.access(), OpAccess::Read | OpAccess::CondRead)
            {
                holds[register] = copied;
            }
        }
        Some(())
    }
}

fn index(register: Register) -> Option<usize> {
    REGISTERS.iter().position(|&known| known == register)
}

fn emulated(step: &Decoded, bytes: &[u8]) -> Option<Instruction> {
    let distance = step.near_branch_target().wrapping_sub(step.next_ip()) as i64;
    let effect = match *bytes {
        [0x50..=0x57] | [0x41, 0x50..=0x57] => Effect::Push { register: index(step.op0_register())? as u8 },
        [0x90] => Effect::Jump { distance: 0 },
        [0xe9 | 0xeb, ..] => Effect::Jump { distance },
        [code @ 0x70..=0x7f, _] | [0x0f, code @ 0x80..=0x8f, ..] => Effect::Branch { condition: code & 15, distance },
        [0xff, 0x25, ..] | [0xf2, 0xff, 0x25, ..] => {
            Effect::JumpThroughPointer { distance: step.ip_rel_memory_address().wrapping_sub(step.next_ip()) as i64 }
        }
        [0xe8, ..] => Effect::Call { distance },
        [0xc3] | [0xf2 | 0xf3, 0xc3] => Effect::Return,
        _ => return None,
    };
    Some(Instruction { covered: [bytes[0]], length: bytes.len() as u8, effect })
}
