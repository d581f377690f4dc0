//! The code that a process has mapped, from `/proc/PID/maps`.

use super::event::{Mapping, ProcessId};
use std::{
    collections::HashMap,
    ffi::OsStr,
    fs::{self, File},
    io,
    ops::Range,
    os::unix::{
        ffi::OsStrExt,
        fs::{MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
    sync::Arc,
};

/// Tells one mapped file from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    device: (u32, u32),
    inode: u64,
}

/// One executable mapping of a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub addresses: Range<u64>,
    pub file_offset: u64,
    pub path: PathBuf,
    pub file: FileId,
}

impl Region {
    /// Whether both map the same code at the same addresses. The file may have been renamed between.
    pub fn same_place(&self, other: &Self) -> bool {
        (&self.addresses, self.file_offset, self.file) == (&other.addresses, other.file_offset, other.file)
    }
}

/// The process's executable mappings of files, ascending. Works also after its main thread has exited.
pub(crate) fn regions(process: ProcessId) -> io::Result<Vec<Region>> {
    Ok(parse(&fs::read(proc_folder(process).join("maps"))?))
}

/// The executable mappings of files in the text of a `maps` file.
pub(crate) fn parse(text: &[u8]) -> Vec<Region> {
    text.split(|&byte| byte == b'\n').filter_map(parse_line).collect()
}

fn parse_line(line: &[u8]) -> Option<Region> {
    let mut fields = line.splitn(6, |&byte| byte == b' ');
    let mut field = || str::from_utf8(fields.next()?).ok();
    let (addresses, permissions, offset, device, inode) = (field()?, field()?, field()?, field()?, field()?);
    let path = fields.next()?.trim_ascii_start();
    if !permissions.contains('x') || !path.starts_with(b"/") {
        return None;
    }
    let hex = |digits| u64::from_str_radix(digits, 16).ok();
    let ((start, end), (major, minor)) = (addresses.split_once('-')?, device.split_once(':')?);
    Some(Region {
        addresses: hex(start)?..hex(end)?,
        file_offset: hex(offset)?,
        path: OsStr::from_bytes(without_deleted_mark(path)).into(),
        file: FileId { device: (hex(major)? as u32, hex(minor)? as u32), inode: inode.parse().ok()? },
    })
}

fn without_deleted_mark(path: &[u8]) -> &[u8] {
    path.strip_suffix(b" (deleted)").unwrap_or(path)
}

/// The folder in `/proc` of a thread that is alive: the process's own has no memory once the main thread has exited.
pub(crate) fn proc_folder(process: ProcessId) -> PathBuf {
    let main = PathBuf::from(format!("/proc/{}", process.0));
    let alive = |folder: &PathBuf| fs::read_link(folder.join("exe")).is_ok();
    if alive(&main) {
        return main;
    }
    let threads = fs::read_dir(main.join("task")).into_iter().flatten().flatten();
    threads.map(|thread| Path::new("/proc").join(thread.file_name())).find(alive).unwrap_or(main)
}

/// The path of the process's program, as the process sees it.
pub(crate) fn executable(process: ProcessId) -> io::Result<PathBuf> {
    let link = fs::read_link(proc_folder(process).join("exe"))?;
    Ok(OsStr::from_bytes(without_deleted_mark(link.as_os_str().as_bytes())).into())
}

/// Opens mapped files, each once however many processes map it.
#[derive(Default)]
pub(crate) struct Files(HashMap<FileId, Arc<File>>);

impl Files {
    pub fn mapping(&mut self, process: ProcessId, region: &Region) -> Mapping {
        let Region { addresses, file_offset, path, .. } = region.clone();
        Mapping { addresses, file_offset, path, file: self.open(process, region) }
    }

    /// The very file that is mapped, never one that has since taken its name.
    pub fn open(&mut self, process: ProcessId, region: &Region) -> Option<Arc<File>> {
        if let Some(file) = self.0.get(&region.file) {
            return Some(file.clone());
        }
        let folder = proc_folder(process);
        // Whatever has taken the name may be a pipe, whose opening must not block.
        let open = |path: &Path| File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).ok();
        // Devices are not compared: on overlayfs and btrfs, `maps` and `stat` name different ones.
        let same = |file: &File| file.metadata().is_ok_and(|file| file.is_file() && file.ino() == region.file.inode);
        let Range { start, end } = region.addresses;
        let by_name =
            [folder.join("root").join(region.path.strip_prefix("/").ok()?), region.path.clone(), folder.join("exe")];
        let file = open(&folder.join(format!("map_files/{start:x}-{end:x}")))
            .or_else(|| by_name.iter().filter_map(|path| open(path)).find(same))?;
        Some(self.0.entry(region.file).or_insert(Arc::new(file)).clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_executable_files_with_any_name() {
        let regions = parse(
            b"1000-2000 r--p 00000000 fe:01 7      /lib/a.so\n\
              2000-3000 r-xp 00001000 fe:01 7      /lib/a b\xff.so (deleted)\n\
              3000-4000 r-xp 00000000 00:00 0      [vdso]\n\
              4000-5000 rwxp 00000000 00:00 0 \n",
        );
        let path = OsStr::from_bytes(b"/lib/a b\xff.so").into();
        let file = FileId { device: (0xfe, 1), inode: 7 };
        assert_eq!(regions, [Region { addresses: 0x2000..0x3000, file_offset: 0x1000, path, file }]);
    }
}
