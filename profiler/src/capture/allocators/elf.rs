//! What the search for allocators needs from an ELF file.

use super::{
    arch::Code,
    names::{Signature, signature},
};
use gimli::{BaseAddresses, CieOrFde, EhFrame, LittleEndian, UnwindSection};
use object::{
    File, Object, ObjectSection, ObjectSegment, ObjectSymbol, ObjectSymbolTable, RelocationFlags, RelocationTarget,
    SegmentFlags, SymbolKind, elf,
};
use std::collections::{BTreeMap, HashMap, HashSet};

/// The functions with known names, by address. One address may have several names.
pub fn functions<'a>(file: &File<'a>) -> BTreeMap<u64, Vec<(&'a str, Signature)>> {
    let mut found = BTreeMap::<_, Vec<_>>::new();
    for symbol in file.dynamic_symbols().chain(file.symbols()) {
        // The address of an indirect function is its resolver's, and it is no definition.
        if symbol.kind() == SymbolKind::Text
            && symbol.is_definition()
            && let Ok(name) = symbol.name()
            && let Some(signature) = signature(name)
        {
            found.entry(symbol.address()).or_default().push((name, signature));
        }
    }
    found
}

pub fn code<'a>(file: &File<'a>) -> Code<'a> {
    let executable = |flags| matches!(flags, SegmentFlags::Elf { p_flags } if p_flags & elf::PF_X != 0);
    let segments = file.segments().filter(|segment| executable(segment.flags()));
    let segments = segments.filter_map(|segment| Some((segment.address(), segment.data().ok()?))).collect();
    Code { segments, ends: function_ends(file).unwrap_or_default(), pointers: pointers(file) }
}

pub fn file_offset(file: &File<'_>, address: u64) -> Option<u64> {
    file.segments().find_map(|segment| {
        let (start, length) = segment.file_range();
        address.checked_sub(segment.address()).filter(|&distance| distance < length).map(|distance| start + distance)
    })
}

fn function_ends(file: &File<'_>) -> Option<HashSet<u64>> {
    let section = file.section_by_name(".eh_frame")?;
    let bases = BaseAddresses::default().set_eh_frame(section.address());
    let frames = EhFrame::new(section.data().ok()?, LittleEndian);
    let (mut entries, mut ends) = (frames.entries(&bases), HashSet::new());
    while let Ok(Some(entry)) = entries.next() {
        if let CieOrFde::Fde(function) = entry {
            ends.extend(function.parse(EhFrame::cie_from_offset).map(|function| function.end_address()));
        }
    }
    Some(ends)
}

fn pointers(file: &File<'_>) -> HashMap<u64, u64> {
    let symbols = file.dynamic_symbol_table();
    let resolve = |(address, relocation): (u64, object::Relocation)| match (relocation.target(), relocation.flags()) {
        (RelocationTarget::Symbol(index), _) => {
            let symbol = symbols.as_ref()?.symbol_by_index(index).ok()?;
            symbol.is_definition().then(|| (address, symbol.address().wrapping_add_signed(relocation.addend())))
        }
        (_, RelocationFlags::Elf { r_type: elf::R_X86_64_RELATIVE }) => Some((address, relocation.addend() as u64)),
        _ => None,
    };
    file.dynamic_relocations().into_iter().flatten().filter_map(resolve).collect()
}
