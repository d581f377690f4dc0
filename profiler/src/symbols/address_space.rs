//! The code of one process: where an address lies, and how a copy of a stack unwinds.

use super::{Binaries, BinaryId, arch};
use crate::capture::event::{Mapping, ReturnAddress, Stack};
use framehop::{FrameAddress, Module, Unwinder};
use std::{ops::Range, sync::Arc};

/// Frames further out than this are dropped.
const MAX_DEPTH: usize = 512;

/// An address that means the same in every process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub binary: Option<BinaryId>,
    /// The address less the binary's load bias.
    pub offset: u64,
}

#[derive(Clone, PartialEq)]
struct Region {
    addresses: Range<u64>,
    binary: BinaryId,
    bias: u64,
}

#[derive(Default)]
pub struct UnwindCache(arch::Cache);

#[derive(Clone, Default)]
pub struct AddressSpace {
    /// Ascending and disjoint. Each is a module of `unwinder`.
    regions: Vec<Region>,
    unwinder: arch::Unwinder<Arc<[u8]>>,
}

impl AddressSpace {
    /// Whether that changed the meaning of any address.
    pub fn map(&mut self, mapping: &Mapping, binaries: &mut Binaries) -> bool {
        let Range { start, end } = mapping.addresses;
        if start >= end {
            return false;
        }
        let region = binaries.add(mapping).map(|binary| Region {
            addresses: start..end,
            binary,
            bias: binaries[binary].bias(mapping),
        });
        let first = self.regions.partition_point(|region| region.addresses.end <= start);
        let last = self.regions.partition_point(|region| region.addresses.start < end);
        if &self.regions[first..last] == region.as_slice() {
            return false;
        }
        let mut pieces = Vec::from_iter(region);
        for old in self.regions.drain(first..last) {
            self.unwinder.remove_module(old.addresses.start);
            let rests = [old.addresses.start..start, end..old.addresses.end].into_iter();
            pieces.extend(rests.filter(|rest| !rest.is_empty()).map(|addresses| Region { addresses, ..old }));
        }
        pieces.sort_by_key(|piece| piece.addresses.start);
        for Region { addresses, binary, bias } in &pieces {
            let tables = binaries[*binary].unwind_tables();
            self.unwinder.add_module(Module::new(String::new(), addresses.clone(), *bias, tables));
        }
        self.regions.splice(first..first, pieces);
        true
    }

    pub fn place(&self, address: ReturnAddress) -> Place {
        let call = address.0.wrapping_sub(1);
        match self.regions.get(self.regions.partition_point(|region| region.addresses.end <= call)) {
            Some(region) if region.addresses.contains(&call) => {
                Place { binary: Some(region.binary), offset: address.0.wrapping_sub(region.bias) }
            }
            _ => Place { binary: None, offset: address.0 },
        }
    }

    /// Fills `callers` with the return addresses outwards of `site`, as far as the copy of the stack reaches.
    pub fn unwind(
        &self,
        stack: &Stack<'_>,
        site: ReturnAddress,
        cache: &mut UnwindCache,
        callers: &mut Vec<ReturnAddress>,
    ) {
        let mut read = |address: u64| {
            let rest = stack.bytes.get(address.wrapping_sub(stack.stack_pointer) as usize..);
            rest.and_then(<[u8]>::first_chunk).map(|word| u64::from_ne_bytes(*word)).ok_or(())
        };
        let mut registers = arch::registers(stack);
        let (mut address, mut past_site) = (stack.return_address, false);
        callers.clear();
        for _ in 1..MAX_DEPTH {
            past_site |= address == site;
            let Some(frame) = FrameAddress::from_return_address(address.0) else { break };
            let Ok(Some(next)) = self.unwinder.unwind_frame(frame, &mut registers, &mut cache.0, &mut read) else {
                break;
            };
            address = ReturnAddress(next);
            if past_site {
                callers.push(address);
            }
        }
        // Code without unwind tables is crossed by its frame pointers. That was a wrong guess if it led to no file.
        while callers.pop_if(|last| self.place(*last).binary.is_none()).is_some() {}
    }
}
