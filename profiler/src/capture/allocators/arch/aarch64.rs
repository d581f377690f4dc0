//! Reading aarch64 code. The tracer emulates branches, and the few instructions that functions start with.

use super::image::{Code, Control, WrapperFrame};
use object::{Architecture, elf};
use serde::{Deserialize, Serialize};

pub const ARCHITECTURE: Architecture = Architecture::Aarch64;
pub const RELATIVE: u32 = elf::R_AARCH64_RELATIVE;
pub const INDIRECT_RELATIVE: u32 = elf::R_AARCH64_IRELATIVE;

pub const ARGUMENTS: [u8; 3] = [0, 1, 2];
pub const RESULT: u8 = 0;
const LINK: u8 = 30;
/// Or the zero register, as the instruction has it.
const STACK: u8 = 31;

/// For each of the registers that a probe can read, the number of the argument that it holds.
pub type Holdings = [Option<u8>; 16];

/// An instruction that can be emulated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Instruction {
    /// What a breakpoint replaces.
    pub covered: [u8; 4],
    pub effect: Effect,
}

/// Distances count from the instruction itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    Jump {
        distance: i64,
    },
    Call {
        distance: i64,
    },
    Branch {
        condition: u8,
        distance: i64,
    },
    /// Taken if some of the bits are set, or else if none is.
    BranchOnBits {
        register: u8,
        bits: u64,
        if_set: bool,
        distance: i64,
    },
    Return,
    /// `adrp`.
    Page {
        to: u8,
        distance: i64,
    },
    /// Register 31 is the stack pointer.
    Add {
        to: u8,
        from: u8,
        amount: i64,
    },
    /// Register 31 is zero.
    Copy {
        to: u8,
        from: u8,
    },
    /// `stp` that moves the stack pointer first.
    PushPair {
        registers: [u8; 2],
        distance: i64,
    },
}

#[derive(Clone, Copy)]
struct Word(u32);

impl Word {
    fn is(self, mask: u32, pattern: u32) -> bool {
        self.0 & mask == pattern
    }

    fn field(self, lowest: u32, bits: u32) -> u32 {
        self.0 >> lowest & ((1 << bits) - 1)
    }

    fn signed(self, lowest: u32, bits: u32) -> i64 {
        i64::from((self.0 << (32 - lowest - bits)) as i32 >> (32 - bits))
    }

    fn register(self, lowest: u32) -> u8 {
        self.field(lowest, 5) as u8
    }

    fn is_landing_pad(self) -> bool {
        self.is(0xffff_ff3f, 0xd503_241f)
    }

    fn effect(self) -> Option<Effect> {
        let (to, from, if_set) = (self.register(0), self.register(5), self.field(24, 1) == 1);
        Some(if self.is(0x7c00_0000, 0x1400_0000) {
            let distance = self.signed(0, 26) * 4;
            if self.field(31, 1) == 1 { Effect::Call { distance } } else { Effect::Jump { distance } }
        } else if self.is(0xff00_0010, 0x5400_0000) {
            Effect::Branch { condition: to, distance: self.signed(5, 19) * 4 }
        } else if self.is(0x7e00_0000, 0x3400_0000) {
            let bits = if self.field(31, 1) == 1 { u64::MAX } else { u32::MAX.into() };
            Effect::BranchOnBits { register: to, bits, if_set, distance: self.signed(5, 19) * 4 }
        } else if self.is(0x7e00_0000, 0x3600_0000) {
            let bits = 1 << (self.field(31, 1) * 32 + self.field(19, 5));
            Effect::BranchOnBits { register: to, bits, if_set, distance: self.signed(5, 14) * 4 }
        } else if self.0 == 0xd65f_03c0 {
            Effect::Return
        } else if self.0 == 0xd503_201f || self.is_landing_pad() {
            Effect::Jump { distance: 4 }
        } else if self.is(0x9f00_0000, 0x9000_0000) {
            Effect::Page { to, distance: (self.signed(5, 19) * 4 + i64::from(self.field(29, 2))) << 12 }
        } else if self.is(0xbf80_0000, 0x9100_0000) {
            let amount = i64::from(self.field(10, 12) << (12 * self.field(22, 1)));
            Effect::Add { to, from, amount: if self.field(30, 1) == 1 { -amount } else { amount } }
        } else if self.is(0xffe0_ffe0, 0xaa00_03e0) {
            Effect::Copy { to, from: self.register(16) }
        } else if self.is(0xffc0_03e0, 0xa980_03e0) {
            Effect::PushPair { registers: [to, self.register(10)], distance: self.signed(15, 7) * 8 }
        } else {
            return None;
        })
    }
}

/// How far the stack has grown since the entry, and how far below its start the link register was saved.
#[derive(Clone, Copy)]
pub struct Depth {
    pub stack: Option<u64>,
    link: Option<u64>,
}

impl Depth {
    pub const ENTRY: Self = Self { stack: Some(0), link: None };

    pub fn wrapper_frame(self) -> Option<WrapperFrame> {
        Some(WrapperFrame { return_at: 8 + self.stack?.checked_sub(self.link?)?, size: self.stack? })
    }

    fn after(self, word: Word) -> Self {
        let moved = |up: i64| self.stack?.checked_add_signed(-up);
        let (pair, single) = (word.signed(15, 7) * 8, word.signed(12, 9));
        let stack = match word.effect() {
            Some(Effect::Add { to: STACK, from, amount }) => moved(amount).filter(|_| from == STACK),
            // Loads and stores of words that write the stack pointer back.
            _ if word.is(0xfe80_03e0, 0xa880_03e0) => moved(pair),
            _ if word.is(0xffa0_07e0, 0xf800_07e0) => moved(single),
            _ => self.stack,
        };
        let saved_at = if word.is(0xff40_03e0, 0xa900_03e0) {
            let place = [word.register(0), word.register(10)].iter().position(|&register| register == LINK);
            place.map(|place| pair + 8 * place as i64)
        } else if word.is(0xffe0_0fff, 0xf800_0ffe) {
            Some(single)
        } else {
            word.is(0xffc0_03ff, 0xf900_03fe).then(|| i64::from(word.field(10, 12)) * 8)
        };
        Self { stack, link: self.link.or(saved_at.and_then(moved)) }
    }
}

impl Code<'_> {
    /// A zero is padding.
    fn word(&self, address: u64) -> Option<Word> {
        Some(Word(u32::from_le_bytes(*self.bytes_from(address)?.first_chunk()?))).filter(|word| word.0 != 0)
    }

    /// The pointer that a stub of the procedure linkage table jumps through: `adrp x16`, `ldr x17, [x16, #offset]`.
    fn stub_pointer(&self, stub: u64) -> Option<u64> {
        let start = stub + if self.word(stub)?.is_landing_pad() { 4 } else { 0 };
        let (Effect::Page { to: 16, distance }, load) = (self.word(start)?.effect()?, self.word(start + 4)?) else {
            return None;
        };
        let page = (start & !0xfff).wrapping_add_signed(distance);
        load.is(0xffc0_03ff, 0xf940_0211).then(|| page.wrapping_add(u64::from(load.field(10, 12)) * 8))
    }

    /// The instruction's end, the depth after it, and where it leads.
    pub fn step(&self, address: u64, depth: Depth) -> Option<(u64, Depth, Control)> {
        let word = self.word(address)?;
        let pointer = |distance| self.stub_pointer(address.wrapping_add_signed(distance));
        let target = |distance| match pointer(distance) {
            Some(pointer) => self.pointers.get(&pointer).copied(),
            None => Some(address.wrapping_add_signed(distance)),
        };
        let control = match word.effect() {
            Some(Effect::Jump { distance }) if pointer(distance).is_some_and(|it| self.fillers.contains(&it)) => {
                Control::Fill
            }
            Some(Effect::Jump { distance }) => Control::Jump { target: target(distance), is_conditional: false },
            Some(Effect::Call { distance }) => Control::Call { target: target(distance) },
            Some(Effect::Branch { distance, .. } | Effect::BranchOnBits { distance, .. }) => {
                Control::Jump { target: target(distance), is_conditional: true }
            }
            // Branches to a register, with pointer authentication or without.
            _ if word.is(0xfe00_0000, 0xd600_0000) => match word.field(21, 2) {
                0 => Control::Jump { target: None, is_conditional: false },
                1 => Control::Call { target: None },
                _ => Control::Return,
            },
            _ if word.is(0xffe0_001f, 0xd420_0000) => Control::Halt,
            _ => Control::Next,
        };
        Some((address + 4, depth.after(word), control))
    }

    pub fn emulated(&self, address: u64) -> Option<Instruction> {
        let word = self.word(address)?;
        Some(Instruction { covered: word.0.to_le_bytes(), effect: word.effect()? })
    }

    /// Follows the arguments over one instruction, if it is of a kind that changes one register at most.
    pub fn track(&self, address: u64, holds: &mut Holdings) -> Option<()> {
        let word = self.word(address)?;
        if word.is(0xffff_f01f, 0xd503_201f) || word.is(0x3bc0_0000, 0x2900_0000) {
            // A hint, such as the one that signs the link register, or a plain store of a pair.
            return Some(());
        }
        let is_arithmetic = word.is(0x1c00_0000, 0x1000_0000) || word.is(0x0e00_0000, 0x0a00_0000);
        let is_plain_access = word.is(0x3b00_0000, 0x3900_0000) || word.is(0xfff0_0000, 0xd530_0000);
        if let Some(held) = holds.get_mut(usize::from(word.register(0))) {
            *held = None;
        }
        ((is_arithmetic || is_plain_access) && word.register(0) != LINK).then_some(())
    }
}
