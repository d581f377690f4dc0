//! Reading x86-64 code: where a function can be probed cheaply, and where it returns.
//!
//! At a breakpoint the kernel emulates `push`, direct jumps and calls, and `nop`, and single-steps anything else at
//! many times the cost. The tracer emulates the same instructions, `ret` and a jump through a pointer.

use iced_x86::{
    Code as Opcode, Decoder, FlowControl, Instruction as Decoded, InstructionInfoFactory, Mnemonic, OpAccess, OpKind,
    Register,
};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};

/// In the order of the kernel's `pt_regs`.
const REGISTERS: [Register; 15] = {
    use Register::*;
    [R15, R14, R13, R12, RBP, RBX, R11, R10, R9, R8, RAX, RCX, RDX, RSI, RDI]
};
/// Where the first three arguments are on entry.
const ARGUMENTS: [u8; 3] = [14, 13, 12];
const RESULT: u8 = 10;
const LONGEST_PROLOGUE: usize = 32;
const LONGEST_WALK: usize = 50_000;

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

/// An instruction that can be emulated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Instruction {
    pub first_byte: u8,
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

/// An instruction to probe, and where the arguments and the return address are when it is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub address: u64,
    pub registers: [u8; 3],
    pub depth: u64,
    pub instruction: Option<Instruction>,
}

/// What can be reached from a function's entry, through its tail calls too.
#[derive(Debug, Default)]
pub struct Flow {
    /// The last instructions, each with the register that holds the result there.
    pub returns: BTreeMap<u64, u8>,
    /// For each call, the address after it and how far the stack has grown before it.
    pub calls: BTreeMap<u64, u64>,
    jump_targets: HashSet<u64>,
    /// Whether some jump leads to a place that only the running program knows.
    escapes: bool,
}

/// How far the stack has grown since the entry, and how far it had when the frame pointer was set.
#[derive(Clone, Copy)]
struct Depth {
    stack: Option<u64>,
    frame: Option<u64>,
}

impl Depth {
    const ENTRY: Self = Self { stack: Some(0), frame: None };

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
        let from = |&(start, bytes): &(u64, _)| <[u8]>::get(bytes, address.checked_sub(start)? as usize..);
        let bytes = self.segments.iter().find_map(from)?;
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

    pub fn walk(&self, entry: u64) -> Flow {
        self.walk_until(entry, &HashSet::new())
    }

    /// Whether the function cannot return without going through one of `others`.
    pub fn only_passes_on(&self, entry: u64, others: &HashSet<u64>) -> bool {
        let flow = self.walk_until(entry, others);
        flow.returns.is_empty() && !flow.escapes
    }

    /// Follows every path from `entry`, but none past a call of one of `stops` or a jump to it.
    fn walk_until(&self, entry: u64, stops: &HashSet<u64>) -> Flow {
        let (mut flow, mut seen) = (Flow::default(), HashSet::new());
        let mut queue = VecDeque::from([(entry, Depth::ENTRY)]);
        while let Some((address, depth)) = queue.pop_front().filter(|_| seen.len() < LONGEST_WALK) {
            let Some((step, _)) = self.decode(address).filter(|_| seen.insert(address)) else { continue };
            let next = Some((step.next_ip(), depth.after(&step))).filter(|(next, _)| !self.ends.contains(next));
            let target = self.target(&step);
            let stopped = target.is_some_and(|target| target != entry && stops.contains(&target));
            match step.flow_control() {
                FlowControl::Return => _ = flow.returns.insert(address, RESULT),
                _ if self.jumps_to_filler(&step) => _ = flow.returns.insert(address, ARGUMENTS[0]),
                FlowControl::Call | FlowControl::IndirectCall => {
                    flow.calls.extend(depth.stack.map(|depth| (step.next_ip(), depth)));
                    // Last, since a call may never return, and the depth of what follows is then another's.
                    queue.extend(next.filter(|_| !stopped));
                }
                kind @ (FlowControl::UnconditionalBranch
                | FlowControl::IndirectBranch
                | FlowControl::ConditionalBranch) => {
                    flow.jump_targets.extend(target);
                    flow.escapes |= target.is_none();
                    let jump = target.filter(|_| !stopped).map(|target| (target, depth));
                    let onward = next.filter(|_| kind == FlowControl::ConditionalBranch);
                    jump.into_iter().chain(onward).for_each(|path| queue.push_front(path));
                }
                FlowControl::Exception | FlowControl::Interrupt => {}
                _ => next.into_iter().for_each(|path| queue.push_front(path)),
            }
        }
        flow
    }

    pub fn first_place(&self, entry: u64, arguments: &[u8]) -> Place {
        self.place(entry, std::array::from_fn(|value| ARGUMENTS[usize::from(*arguments.get(value).unwrap_or(&0))]))
    }

    /// For an instruction at which the return address is on top of the stack.
    pub fn place(&self, address: u64, registers: [u8; 3]) -> Place {
        let instruction = self.decode(address).and_then(|(step, bytes)| emulated(&step, bytes));
        Place { address, registers, depth: 0, instruction }
    }

    /// The first emulated instruction, if every call passes it exactly once with `arguments` still in registers.
    pub fn cheap_place(&self, entry: u64, arguments: &[u8], flow: &Flow) -> Option<Place> {
        let mut holds: [Option<u8>; REGISTERS.len()] =
            std::array::from_fn(|register| (0..3).find(|&number| usize::from(ARGUMENTS[number as usize]) == register));
        let (mut address, mut depth, mut facts) = (entry, Depth::ENTRY, InstructionInfoFactory::new());
        for _ in 0..LONGEST_PROLOGUE {
            let (step, bytes) = self.decode(address)?;
            if let Some(instruction) = emulated(&step, bytes) {
                let mut registers = [0; 3];
                for (register, &argument) in registers.iter_mut().zip(arguments) {
                    *register = holds.iter().position(|&held| held == Some(argument))? as u8;
                }
                return Some(Place { address, registers, depth: depth.stack?, instruction: Some(instruction) });
            }
            let is_copy = matches!(step.code(), Opcode::Mov_r64_rm64 | Opcode::Mov_rm64_r64);
            let copied = index(step.op1_register()).filter(|_| is_copy).and_then(|source| holds[source]);
            for used in facts.info(&step).used_registers() {
                if let Some(register) = index(used.register().full_register())
                    && !matches!(used.access(), OpAccess::Read | OpAccess::CondRead)
                {
                    holds[register] = copied;
                }
            }
            (address, depth) = (step.next_ip(), depth.after(&step));
            if step.flow_control() != FlowControl::Next || flow.jump_targets.contains(&address) {
                return None;
            }
        }
        None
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
    Some(Instruction { first_byte: bytes[0], length: bytes.len() as u8, effect })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn code(bytes: &[u8]) -> Code<'_> {
        Code { segments: vec![(0x100, bytes)], ..Code::default() }
    }

    /// The cheap place's distance from the entry, the register of the first argument, and the depth.
    fn cheap(bytes: &[u8]) -> Option<(u64, Register, u64)> {
        let code = code(bytes);
        let place = code.cheap_place(0x100, &[0], &code.walk(0x100))?;
        Some((place.address - 0x100, REGISTERS[usize::from(place.registers[0])], place.depth))
    }

    #[test]
    fn the_cheap_place_follows_the_argument_and_the_stack() {
        // endbr64; test rdi, rdi; je
        assert_eq!(cheap(b"\xf3\x0f\x1e\xfa\x48\x85\xff\x74\x00\xc3"), Some((7, Register::RDI, 0)));
        // mov rcx, rdi; xor edi, edi; sub rsp, 24; push rbx
        assert_eq!(cheap(b"\x48\x89\xf9\x31\xff\x48\x83\xec\x18\x53\xc3"), Some((9, Register::RCX, 24)));
    }

    #[test]
    fn there_is_no_cheap_place_after_a_lost_argument_or_in_a_loop() {
        // add edi, 7; push rbx
        assert_eq!(cheap(b"\x83\xc7\x07\x53\xc3"), None);
        // xor eax, eax; again: inc eax; jne again
        assert_eq!(cheap(b"\x31\xc0\xff\xc0\x75\xfc\xc3"), None);
    }

    #[test]
    fn the_walk_takes_tail_calls_and_stops_at_a_functions_end() {
        // je tail; push rbx; call abort | ret | tail: ret
        let mut code = code(b"\x74\x07\x53\xe8\x00\x10\x00\x00\xc3\xc3");
        code.ends.insert(0x108);
        let flow = code.walk(0x100);
        assert_eq!((flow.returns, flow.calls), ([(0x109, RESULT)].into(), [(0x108, 8)].into()));
    }
}
