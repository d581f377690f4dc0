//! Walking through a function: where it can be probed cheaply, and where it returns.

use super::arch::{ARGUMENTS, Code, Control, Depth, Holdings, Instruction, RESULT, WrapperFrame};
use std::collections::{BTreeMap, HashSet, VecDeque};

const LONGEST_PROLOGUE: usize = 32;
const LONGEST_WALK: usize = 50_000;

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
    /// For each call, the address after it and the frame that it is made from.
    pub calls: BTreeMap<u64, WrapperFrame>,
    jump_targets: HashSet<u64>,
    /// Whether some jump leads to a place that only the running program knows.
    escapes: bool,
}

impl Code<'_> {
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
            let Some((end, after, control)) = self.step(address, depth).filter(|_| seen.insert(address)) else {
                continue;
            };
            let next = Some((end, after)).filter(|_| !self.ends.contains(&end));
            let is_stop = |target: Option<u64>| target.is_some_and(|target| target != entry && stops.contains(&target));
            match control {
                Control::Return => _ = flow.returns.insert(address, RESULT),
                Control::Fill => _ = flow.returns.insert(address, ARGUMENTS[0]),
                Control::Call { target } => {
                    flow.calls.extend(depth.wrapper_frame().map(|frame| (end, frame)));
                    // Last, since a call may never return, and the depth of what follows is then another's.
                    queue.extend(next.filter(|_| !is_stop(target)));
                }
                Control::Jump { target, is_conditional } => {
                    flow.jump_targets.extend(target);
                    flow.escapes |= target.is_none();
                    let jump = target.filter(|_| !is_stop(target)).map(|target| (target, depth));
                    jump.into_iter().chain(next.filter(|_| is_conditional)).for_each(|path| queue.push_front(path));
                }
                Control::Halt => {}
                Control::Next => next.into_iter().for_each(|path| queue.push_front(path)),
            }
        }
        flow
    }

    pub fn first_place(&self, entry: u64, arguments: &[u8]) -> Place {
        self.place(entry, std::array::from_fn(|value| ARGUMENTS[usize::from(*arguments.get(value).unwrap_or(&0))]))
    }

    /// For an instruction at which the stack is as it was on entry.
    pub fn place(&self, address: u64, registers: [u8; 3]) -> Place {
        Place { address, registers, depth: 0, instruction: self.emulated(address) }
    }

    /// The first emulated instruction, if every call passes it exactly once with `arguments` still in registers.
    pub fn cheap_place(&self, entry: u64, arguments: &[u8], flow: &Flow) -> Option<Place> {
        let mut holds: Holdings =
            std::array::from_fn(|register| (0..3).find(|&number| usize::from(ARGUMENTS[number as usize]) == register));
        let (mut address, mut depth) = (entry, Depth::ENTRY);
        for _ in 0..LONGEST_PROLOGUE {
            if let Some(instruction) = self.emulated(address) {
                let mut registers = [0; 3];
                for (register, &argument) in registers.iter_mut().zip(arguments) {
                    *register = holds.iter().position(|&held| held == Some(argument))? as u8;
                }
                return Some(Place { address, registers, depth: depth.stack?, instruction: Some(instruction) });
            }
            self.track(address, &mut holds)?;
            let control;
            (address, depth, control) = self.step(address, depth)?;
            if control != Control::Next || flow.jump_targets.contains(&address) {
                return None;
            }
        }
        None
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    const RDI: u8 = 14;
    const RCX: u8 = 11;

    fn code(bytes: &[u8]) -> Code<'_> {
        Code { segments: vec![(0x100, bytes)], ..Code::default() }
    }

    /// The cheap place's distance from the entry, the register of the first argument, and the depth.
    fn cheap(bytes: &[u8]) -> Option<(u64, u8, u64)> {
        let code = code(bytes);
        let place = code.cheap_place(0x100, &[0], &code.walk(0x100))?;
        Some((place.address - 0x100, place.registers[0], place.depth))
    }

    #[test]
    fn the_cheap_place_follows_the_argument_and_the_stack() {
        // endbr64; test rdi, rdi; je
        assert_eq!(cheap(b"\xf3\x0f\x1e\xfa\x48\x85\xff\x74\x00\xc3"), Some((7, RDI, 0)));
        // mov rcx, rdi; xor edi, edi; sub rsp, 24; push rbx
        assert_eq!(cheap(b"\x48\x89\xf9\x31\xff\x48\x83\xec\x18\x53\xc3"), Some((9, RCX, 24)));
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
        assert_eq!(
            (flow.returns, flow.calls),
            ([(0x109, RESULT)].into(), [(0x108, WrapperFrame { return_at: 16, size: 16 })].into())
        );
    }
}
