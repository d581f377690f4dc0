//! What the kernel says of a process's resident memory.

use super::event::ProcessId;
use std::{fs::File, ops::Range, os::unix::fs::FileExt};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Resident {
    pub all: u64,
    /// Code, mapped files and shared memory.
    pub files: u64,
}

impl Resident {
    /// `None` for a process that has ended.
    pub fn of(process: ProcessId) -> Option<Self> {
        let text = std::fs::read_to_string(format!("/proc/{}/statm", process.0)).ok()?;
        let mut fields = text.split(' ').skip(1).map_while(|pages| pages.parse::<u64>().ok());
        Some(Self { all: fields.next()? * page_size(), files: fields.next()? * page_size() }).filter(|it| it.all > 0)
    }

    pub fn anonymous(self) -> u64 {
        self.all.saturating_sub(self.files)
    }
}

pub fn page_size() -> u64 {
    nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE).ok().flatten().map_or(4096, |size| size as u64)
}

/// For each page of the ranges, which are of page numbers, whether it is anonymous and resident.
pub fn anonymous_pages(process: ProcessId, ranges: &[Range<u64>]) -> Option<Vec<bool>> {
    const AT_ONCE: u64 = 8192;
    const PRESENT: u64 = 1 << 63;
    const OF_A_FILE: u64 = 1 << 61;
    let map = File::open(format!("/proc/{}/pagemap", process.0)).ok()?;
    let (mut pages, mut entries) = (Vec::new(), vec![[0; 8]; AT_ONCE as usize]);
    for range in ranges {
        for start in range.clone().step_by(AT_ONCE as usize) {
            let entries = &mut entries[..AT_ONCE.min(range.end - start) as usize];
            map.read_exact_at(entries.as_flattened_mut(), start * 8).ok()?;
            pages.extend(entries.iter().map(|&entry| u64::from_ne_bytes(entry) & (PRESENT | OF_A_FILE) == PRESENT));
        }
    }
    Some(pages)
}
