//! The ELF files that a target has mapped: their layout, identity and unwind tables.

use super::{Names, Search, Wanted, arch, elf::read_elf};
use crate::capture::event::Mapping;
use framehop::ExplicitModuleSectionInfo;
use gimli::{BaseAddresses, CfaRule, EhFrame, EhFrameHdr, NativeEndian, UnwindContext, UnwindSection};
use object::{Object, ObjectSection, ObjectSegment, SegmentFlags, elf::PF_X};
use std::{
    collections::HashMap,
    fs::File,
    ops::{Index, Range},
    os::{fd::AsRawFd, unix::fs::MetadataExt},
    path::PathBuf,
    sync::Arc,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BinaryId(pub u32);

/// Every file that was mapped, read once however many processes map it.
#[derive(Default)]
pub struct Binaries {
    all: Vec<Binary>,
    known: HashMap<Identity, BinaryId>,
}

#[derive(PartialEq, Eq, Hash)]
enum Identity {
    File { device: u64, inode: u64, modified: (i64, i64) },
    Unreadable(PathBuf),
}

impl Binaries {
    /// `None` for code that is in no file.
    pub(super) fn add(&mut self, mapping: &Mapping) -> Option<BinaryId> {
        let identity = match mapping.file.as_ref().and_then(|file| file.metadata().ok()) {
            Some(file) => {
                Identity::File { device: file.dev(), inode: file.ino(), modified: (file.mtime(), file.mtime_nsec()) }
            }
            None if mapping.path.is_absolute() => Identity::Unreadable(mapping.path.clone()),
            None => return None,
        };
        Some(*self.known.entry(identity).or_insert_with(|| {
            let elf = mapping.file.as_ref().and_then(|file| read_elf(file, |elf, _| Some(Elf::new(elf, file))));
            self.all.push(Binary { path: mapping.path.clone(), elf });
            BinaryId(self.all.len() as u32 - 1)
        }))
    }
}

impl Index<BinaryId> for Binaries {
    type Output = Binary;

    fn index(&self, id: BinaryId) -> &Binary {
        &self.all[id.0 as usize]
    }
}

pub struct Binary {
    /// As the target sees it.
    pub path: PathBuf,
    elf: Option<Elf>,
}

struct Elf {
    file: Arc<File>,
    build_id: Vec<u8>,
    code: Vec<Segment>,
    eh_frame: Option<Section>,
    eh_frame_hdr: Option<Section>,
}

struct Segment {
    address: u64,
    in_file: Range<u64>,
}

/// A copy, which stays whole even if the file is overwritten during a long recording.
struct Section {
    address: u64,
    bytes: Arc<[u8]>,
}

impl Elf {
    fn new(elf: &object::File<'_>, file: &Arc<File>) -> Self {
        let section = |name| {
            let section = elf.section_by_name(name)?;
            Some(Section { address: section.address(), bytes: section.data().ok()?.into() })
        };
        let code = elf
            .segments()
            .filter(|segment| matches!(segment.flags(), SegmentFlags::Elf { p_flags } if p_flags & PF_X != 0))
            .map(|segment| {
                let (start, length) = segment.file_range();
                Segment { address: segment.address(), in_file: start..start.saturating_add(length) }
            });
        Self {
            file: file.clone(),
            build_id: elf.build_id().ok().flatten().unwrap_or_default().to_vec(),
            code: code.collect(),
            eh_frame: section(".eh_frame"),
            eh_frame_hdr: section(".eh_frame_hdr"),
        }
    }
}

impl Binary {
    pub fn is_readable(&self) -> bool {
        self.elf.is_some()
    }

    pub fn build_id(&self) -> &[u8] {
        self.elf.as_ref().map_or(&[], |elf| &elf.build_id)
    }

    /// What the loader added to the file's addresses. Without the file, its addresses are taken to be its offsets.
    pub(super) fn bias(&self, mapping: &Mapping) -> u64 {
        let start = mapping.file_offset;
        let end = start.saturating_add(mapping.addresses.end - mapping.addresses.start);
        let mut segments = self.elf.iter().flat_map(|elf| &elf.code);
        let segment = segments.find(|segment| segment.in_file.start < end && start < segment.in_file.end);
        let shift = segment.map_or(0, |segment| segment.address.wrapping_sub(segment.in_file.start));
        mapping.addresses.start.wrapping_sub(start).wrapping_sub(shift)
    }

    pub(super) fn unwind_tables(&self) -> ExplicitModuleSectionInfo<Arc<[u8]>> {
        let Some(elf) = &self.elf else { return ExplicitModuleSectionInfo::default() };
        let range = |section: &Section| section.address..section.address.saturating_add(section.bytes.len() as u64);
        ExplicitModuleSectionInfo {
            eh_frame_svma: elf.eh_frame.as_ref().map(range),
            eh_frame: elf.eh_frame.as_ref().map(|section| section.bytes.clone()),
            eh_frame_hdr_svma: elf.eh_frame_hdr.as_ref().map(range),
            eh_frame_hdr: elf.eh_frame_hdr.as_ref().map(|section| section.bytes.clone()),
            ..Default::default()
        }
    }

    /// The canonical frame address less the stack pointer during the call that returns to `offset`, if it is constant.
    pub fn frame_size(&self, offset: u64) -> Option<u32> {
        let (elf, call) = (self.elf.as_ref()?, offset.checked_sub(1)?);
        let section = elf.eh_frame.as_ref()?;
        let frames = EhFrame::new(&section.bytes, NativeEndian);
        let bases = BaseAddresses::default().set_eh_frame(section.address);
        let entry = match &elf.eh_frame_hdr {
            Some(index) => {
                let bases = bases.clone().set_eh_frame_hdr(index.address);
                let index = EhFrameHdr::new(&index.bytes, NativeEndian).parse(&bases, size_of::<usize>() as u8).ok()?;
                index.table()?.fde_for_address(&frames, &bases, call, EhFrame::cie_from_offset)
            }
            None => frames.fde_for_address(&bases, call, EhFrame::cie_from_offset),
        };
        match *entry.ok()?.unwind_info_for_address(&frames, &bases, &mut UnwindContext::new(), call).ok()?.cfa() {
            CfaRule::RegisterAndOffset { register: arch::STACK_POINTER, offset } => offset.try_into().ok(),
            _ => None,
        }
    }

    pub fn names(&self, search: &Search) -> Option<Names> {
        let elf = self.elf.as_ref()?;
        // The file's own name is better while it leads to the same file: a DWARF package is looked for beside it.
        let (open, named) = (elf.file.metadata().ok()?, self.path.metadata());
        let itself = match named {
            Ok(named) if (named.dev(), named.ino()) == (open.dev(), open.ino()) => self.path.clone(),
            _ => format!("/proc/self/fd/{}", elf.file.as_raw_fd()).into(),
        };
        search.names(Wanted { path: &self.path, build_id: &elf.build_id }, Some(itself))
    }
}
