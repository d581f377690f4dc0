//! What the search for allocators needs from an ELF file.

use super::{
    arch::{Code, INDIRECT_RELATIVE, RELATIVE},
    names::{Signature, signature},
};
use gimli::{BaseAddresses, CieOrFde, EhFrame, LittleEndian, UnwindSection};
use heapfit_probes::Action;
use object::{
    Endianness, File, Object, ObjectSection, ObjectSegment, ObjectSymbol, ObjectSymbolTable, RelocationFlags,
    RelocationTarget, SegmentFlags, SymbolKind, elf,
};
use std::{
    collections::{BTreeMap, HashMap, HashSet},
    ops::Range,
};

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
    // Every `strdup` but mimalloc's calls `malloc`.
    if !found.values().flatten().any(|(name, _)| *name == "mi_malloc") {
        found.retain(|_, names| !matches!(names[0].1.action, Action::Strdup | Action::Strndup));
    }
    found
}

pub fn code<'a>(file: &File<'a>) -> Code<'a> {
    let executable = |flags| matches!(flags, SegmentFlags::Elf { p_flags } if p_flags & elf::PF_X != 0);
    let segments = file.segments().filter(|segment| executable(segment.flags()));
    let segments = segments.filter_map(|segment| Some((segment.address(), segment.data().ok()?))).collect();
    let ends = function_ends(file).unwrap_or_default();
    Code { segments, ends, pointers: pointers(file), fillers: fillers(file) }
}

/// The file offsets from the first to the last of some functions that glibc has in one object file.
pub fn glibc_allocator(file: &File<'_>) -> Option<Range<u64>> {
    let find = |name| {
        let mut symbols = file.dynamic_symbols().chain(file.symbols());
        file_offset(file, symbols.find(|symbol| symbol.is_definition() && symbol.name() == Ok(name))?.address())
    };
    let offsets: Vec<u64> =
        ["__libc_mallopt", "__libc_malloc", "__libc_free"].into_iter().map(find).collect::<Option<_>>()?;
    Some(*offsets.iter().min()?..*offsets.iter().max()?)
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
        (_, RelocationFlags::Elf { r_type: RELATIVE }) => Some((address, relocation.addend() as u64)),
        _ => None,
    };
    file.dynamic_relocations().into_iter().flatten().filter_map(resolve).collect()
}

/// glibc reaches its own string functions through pointers without names, which a resolver fills in. No other such
/// function returns a block.
fn fillers(file: &File<'_>) -> HashSet<u64> {
    let symbols = file.dynamic_symbol_table();
    let name = |index| symbols.as_ref()?.symbol_by_index(index).ok()?.name().ok();
    let fills = |relocation: &object::Relocation| match relocation.target() {
        RelocationTarget::Symbol(index) => matches!(name(index), Some("memset" | "memcpy" | "memmove")),
        _ => relocation.flags() == RelocationFlags::Elf { r_type: INDIRECT_RELATIVE },
    };
    let imported = file.dynamic_relocations().into_iter().flatten().filter(|(_, relocation)| fills(relocation));
    // A static executable has no dynamic relocations, and this table instead.
    let table = file.section_by_name(".rela.plt").and_then(|section| section.data().ok()).unwrap_or_default();
    let table = object::pod::slice_from_all_bytes::<elf::Rela64<Endianness>>(table).unwrap_or_default();
    let own = table.iter().filter(|entry| entry.r_type(Endianness::Little, false) == INDIRECT_RELATIVE);
    imported.map(|(address, _)| address).chain(own.map(|entry| entry.r_offset.get(Endianness::Little))).collect()
}
