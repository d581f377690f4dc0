//! Opening an ELF file.

use memmap2::Mmap;
use std::fs::File;

/// Gives `read` the file's contents, if it is an ELF file.
pub(super) fn read_elf<T>(file: &File, read: impl FnOnce(&object::File<'_>, &[u8]) -> Option<T>) -> Option<T> {
    // SAFETY: the mapping is only read, and only during this call. Installers replace files instead of rewriting them.
    let bytes = unsafe { Mmap::map(file) }.ok()?;
    read(&object::File::parse(&*bytes).ok()?, &bytes)
}
