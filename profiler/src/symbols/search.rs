//! Finding the files that name a binary's addresses. Each is checked to belong to that very build.

use super::{Names, debuginfod::Debuginfod, elf::read_elf};
use addr2line::Loader;
use object::Object;
use std::{
    ffi::OsStr,
    fs::File,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

const SYSTEM_FOLDER: &str = "/usr/lib/debug";

/// Where debug information is looked for. The default is beside each binary and in the system's folder.
#[derive(Default)]
pub struct Search {
    folders: Vec<PathBuf>,
    debuginfod: Option<Debuginfod>,
}

/// A binary as a target knew it, perhaps on another host.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub path: &'a Path,
    pub build_id: &'a [u8],
}

/// What an ELF file says of its debug information.
struct Candidate {
    path: PathBuf,
    build_id: Vec<u8>,
    has_dwarf: bool,
    /// The name and checksum of a separate debug file.
    link: Option<(PathBuf, u32)>,
    /// The path and build id of a file into which `dwz` moved what several binaries share.
    supplement: Option<(PathBuf, Vec<u8>)>,
}

impl Candidate {
    fn read(path: PathBuf) -> Option<Self> {
        read_elf(&open(&path)?, |elf, _| {
            Some(Self {
                path,
                build_id: elf.build_id().ok().flatten().unwrap_or_default().to_vec(),
                has_dwarf: elf.has_debug_symbols(),
                link: elf.gnu_debuglink().ok().flatten().map(|(name, checksum)| (as_path(name), checksum)),
                supplement: elf.gnu_debugaltlink().ok().flatten().map(|(path, id)| (as_path(path), id.to_vec())),
            })
        })
    }
}

fn as_path(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

/// Only regular files: a path from a profile could name a pipe or a device.
fn open(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}

impl Search {
    /// Also looks in `folders`.
    pub fn in_folders(folders: Vec<PathBuf>) -> Self {
        Self { folders, debuginfod: None }
    }

    /// Also looks in `folders`, and asks the servers in `DEBUGINFOD_URLS`.
    pub fn from_environment(folders: Vec<PathBuf>) -> Self {
        Self { folders, debuginfod: Debuginfod::from_environment() }
    }

    /// What went wrong in the search so far, for the user to read.
    pub fn problems(&self) -> Vec<String> {
        self.debuginfod.iter().flat_map(Debuginfod::problems).collect()
    }

    /// `itself` leads to the binary, where the caller has it.
    pub(crate) fn names(&self, wanted: Wanted<'_>, itself: Option<PathBuf>) -> Option<Names> {
        let binary = match itself {
            Some(path) => Candidate::read(path),
            None => self.copy_of(wanted),
        };
        let debug = match &binary {
            Some(binary) if binary.has_dwarf => None,
            _ => self.debug_file(wanted, binary.as_ref()),
        };
        let loaders: Vec<_> = debug.iter().chain(&binary).filter_map(|file| self.load(file)).collect();
        (!loaders.is_empty()).then_some(Names(loaders))
    }

    /// Without a build id, nothing shows that the file at the old path is still the same; only the user can vouch.
    fn copy_of(&self, wanted: Wanted<'_>) -> Option<Candidate> {
        let given = self.folders.iter().flat_map(|folder| within(folder, wanted.path));
        let paths = given.chain((!wanted.build_id.is_empty()).then(|| wanted.path.to_owned()));
        paths.filter_map(Candidate::read).find(|file| file.build_id == wanted.build_id)
    }

    fn debug_file(&self, wanted: Wanted<'_>, binary: Option<&Candidate>) -> Option<Candidate> {
        let link = binary.and_then(|binary| binary.link.as_ref());
        let mut paths = self.by_build_id(wanted.build_id);
        let mut names = vec![wanted.path.to_owned(), wanted.path.with_added_extension("debug")];
        if let Some((name, _)) = link {
            let beside = wanted.path.with_file_name(name);
            paths.extend([beside.clone(), wanted.path.with_file_name(".debug").join(name)]);
            names.push(beside);
        }
        paths.extend(self.all_folders().flat_map(|folder| names.iter().flat_map(|name| within(folder, name))));

        let belongs = |file: &Candidate| match wanted.build_id {
            [] => link.is_some_and(|(_, checksum)| checksum_of(&file.path) == Some(*checksum)),
            id => file.build_id == id,
        };
        let mut found: Vec<_> = paths.into_iter().filter_map(Candidate::read).filter(belongs).collect();
        match found.iter().position(|file| file.has_dwarf) {
            Some(best) => Some(found.swap_remove(best)),
            None => self.download(wanted.build_id).or_else(|| found.into_iter().next()),
        }
    }

    fn load(&self, file: &Candidate) -> Option<Loader> {
        let supplement = file.supplement.as_ref().and_then(|(path, id)| {
            let mut paths = self.by_build_id(id);
            paths.extend(file.path.canonicalize().map(|real| real.with_file_name(path)));
            paths.extend(self.folders.iter().flat_map(|folder| within(folder, path)));
            let mut found = paths.into_iter().filter_map(Candidate::read);
            found.find(|file| file.build_id == *id).or_else(|| self.download(id))
        });
        Loader::new_with_sup(&file.path, supplement.map(|file| file.path)).ok()
    }

    fn download(&self, build_id: &[u8]) -> Option<Candidate> {
        let belongs = |path: &Path| Candidate::read(path.to_owned()).is_some_and(|file| file.build_id == build_id);
        Candidate::read(self.debuginfod.as_ref().filter(|_| !build_id.is_empty())?.fetch(build_id, belongs)?)
    }

    fn by_build_id(&self, build_id: &[u8]) -> Vec<PathBuf> {
        let Some((first, rest)) = build_id.split_first() else { return Vec::new() };
        let name = format!(".build-id/{first:02x}/{}.debug", hex::encode(rest));
        self.all_folders().map(|folder| folder.join(&name)).collect()
    }

    fn all_folders(&self) -> impl Iterator<Item = &Path> {
        self.folders.iter().map(PathBuf::as_path).chain([Path::new(SYSTEM_FOLDER)])
    }
}

/// Where `folder` would hold the file: at its whole path, or by its name alone.
fn within(folder: &Path, path: &Path) -> [PathBuf; 2] {
    [folder.join(path.strip_prefix("/").unwrap_or(path)), folder.join(path.file_name().unwrap_or_default())]
}

fn checksum_of(path: &Path) -> Option<u32> {
    read_elf(&open(path)?, |_, bytes| Some(crc32fast::hash(bytes)))
}
