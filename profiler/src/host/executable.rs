//! What a program's file says about it: which build it is, and whether a preloaded allocator can take effect.

use memmap2::Mmap;
use object::{
    Endianness, Object, elf,
    read::elf::{ElfFile64, FileHeader, ProgramHeader, Sym, SymbolTable},
};
use std::{
    ffi::OsStr,
    fmt,
    fs::{self, File},
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

/// The kernel follows this many scripts to their interpreters.
const MAX_SCRIPTS: usize = 4;
/// A file without a build id is known by its contents up to this size, and by its time of change above it.
const MAX_HASHED: usize = 2 << 20;

pub(crate) struct Executable {
    /// Without symbolic links.
    pub path: PathBuf,
    /// `None` for a file that may be executed but not read.
    contents: Option<Mmap>,
    /// A script's interpreter.
    interpreter: Option<Box<Self>>,
}

/// Displays as the rest of a sentence that starts with the program's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    Static,
    SetId,
    Musl,
    OtherMachine,
    Sanitizer,
    /// The executable exports `malloc`, which comes before any library's.
    BuiltInAllocator,
    /// The executable calls an allocator of its own by another name, or without exporting it.
    PrivateAllocator,
}

impl Obstacle {
    /// Whether a preload could stop the program from starting, or mix two allocators' blocks.
    pub fn is_dangerous(self) -> bool {
        matches!(self, Self::Musl | Self::OtherMachine | Self::Sanitizer | Self::BuiltInAllocator)
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Static => "is linked statically, so it loads no library",
            Self::SetId => {
                "is set-uid, set-gid or has capabilities, so it ignores preloads whenever it gains privileges"
            }
            Self::Musl => "is built for musl, whose allocator heapfit does not replace",
            Self::OtherMachine => "is built for another architecture, and cannot load this one's libraries",
            Self::Sanitizer => "is built with a sanitizer, which brings its own allocator",
            Self::BuiltInAllocator => "has its own allocator built in, which comes before any preloaded one",
            Self::PrivateAllocator => "has its own allocator built in, so a preloaded one serves only its libraries",
        })
    }
}

impl Executable {
    pub fn open(path: &Path) -> Self {
        Self::open_within(path, MAX_SCRIPTS)
    }

    fn open_within(path: &Path, scripts: usize) -> Self {
        let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let file = path.is_file().then(|| File::open(&path).ok()).flatten();
        // SAFETY: the mapping is only read. Programs are replaced by renaming, not cut short in place.
        let contents = file.and_then(|file| unsafe { Mmap::map(&file) }.ok());
        let interpreter = contents.as_deref().and_then(interpreter).filter(|_| scripts > 0);
        let interpreter = interpreter.map(|path| Box::new(Self::open_within(path, scripts - 1)));
        Self { path, contents, interpreter }
    }

    /// The GNU build id, or a stand-in where there is none. A script's includes its interpreter's.
    pub fn build(&self) -> String {
        let own = match (self.elf().and_then(|elf| elf.build_id().ok()?), self.contents.as_deref()) {
            (Some(id), _) => hex::encode(id),
            (None, Some(bytes)) if bytes.len() <= MAX_HASHED => {
                format!("{}-{:08x}", bytes.len(), crc32fast::hash(bytes))
            }
            _ => fs::metadata(&self.path)
                .map(|file| format!("{}-{}.{:09}", file.size(), file.mtime(), file.mtime_nsec()))
                .unwrap_or_default(),
        };
        self.interpreter.as_ref().map_or_else(|| own.clone(), |interpreter| format!("{own}+{}", interpreter.build()))
    }

    /// The file's own GNU build id, which may be empty. `None` if it is no ELF file.
    pub fn build_id(&self) -> Option<&[u8]> {
        Some(self.elf()?.build_id().ok().flatten().unwrap_or_default())
    }

    /// The program, a script's interpreter, and the libraries that they start with. None of their code runs.
    pub fn files(&self) -> Vec<PathBuf> {
        let binary = self.binary();
        let listing = binary
            .loader()
            .filter(|_| binary.linking_obstacle() != Some(Obstacle::Musl))
            .and_then(|loader| Command::new(loader).arg("--list").arg(&binary.path).stdin(Stdio::null()).output().ok());
        let listing = listing.map(|output| String::from_utf8_lossy(&output.stdout).into_owned()).unwrap_or_default();
        let libraries =
            listing.lines().filter_map(|line| Some(line.split_once(" => ")?.1.rsplit_once(" (0x")?.0.into()));
        [self.path.clone(), binary.path.clone()].into_iter().chain(libraries).collect()
    }

    fn loader(&self) -> Option<&Path> {
        let (elf, contents) = (self.elf()?, self.contents.as_deref()?);
        let loader = elf.elf_program_headers().iter().find_map(|part| part.interpreter(elf.endian(), contents).ok()?);
        loader.map(|loader| Path::new(OsStr::from_bytes(loader)))
    }

    /// For a script, its interpreter's obstacle.
    pub fn obstacle(&self) -> Option<Obstacle> {
        let private = ["malloc", "je_malloc", "je_mallocx", "_rjem_malloc", "_rjem_mallocx", "tc_malloc", "mi_malloc"];
        let defined =
            || defines(self.binary().elf()?.elf_symbol_table(), &private).then_some(Obstacle::PrivateAllocator);
        self.plain_obstacle().or_else(defined)
    }

    /// The allocator that is linked into the program itself.
    pub fn own_allocator(&self) -> Option<&'static str> {
        const MARKS: [(&str, &[&str]); 3] = [
            ("jemalloc", &["mallctl", "je_mallctl", "je_malloc", "_rjem_malloc", "_rjem_mallocx"]),
            ("tcmalloc", &["tc_malloc", "TCMallocInternalMalloc"]),
            ("mimalloc", &["mi_malloc"]),
        ];
        let (obstacle, elf) = (self.obstacle()?, self.binary().elf()?);
        let tables = [elf.elf_dynamic_symbol_table(), elf.elf_symbol_table()];
        let known = MARKS.iter().find(|(_, marks)| tables.iter().any(|table| defines(table, marks)));
        known.map(|&(name, _)| name).or(match obstacle {
            Obstacle::Musl => Some("musl"),
            Obstacle::BuiltInAllocator | Obstacle::Sanitizer => Some("its own allocator"),
            _ => None,
        })
    }

    /// Leaves out the search of the full symbol table, which takes milliseconds in a large program.
    pub fn plain_obstacle(&self) -> Option<Obstacle> {
        let binary = self.binary();
        binary.linking_obstacle().or_else(|| binary.changes_privileges().then_some(Obstacle::SetId))
    }

    fn binary(&self) -> &Self {
        self.interpreter.as_ref().map_or(self, |interpreter| interpreter.binary())
    }

    fn elf(&self) -> Option<ElfFile64<'_>> {
        ElfFile64::parse(self.contents.as_deref()?).ok()
    }

    fn linking_obstacle(&self) -> Option<Obstacle> {
        // The class and the machine, which stand at the same places in every kind of ELF file.
        let kind = |bytes: &[u8]| Some((*bytes.strip_prefix(&elf::ELFMAG)?.first()?, *bytes.get(18)?, *bytes.get(19)?));
        let contents = self.contents.as_deref()?;
        if kind(contents)? != kind(super::libraries::Library::Runtime.bytes())? {
            return Some(Obstacle::OtherMachine);
        }
        let elf = self.elf()?;
        let named = |path: &Path, start: &[u8]| path.file_name().is_some_and(|name| name.as_bytes().starts_with(start));
        let loader = self.loader().unwrap_or(&self.path);
        let symbols = elf.elf_dynamic_symbol_table();
        let sanitizers = ["__asan_init", "__tsan_init", "__msan_init", "__lsan_init"];
        if named(loader, b"ld-musl") {
            Some(Obstacle::Musl)
        } else if loader == self.path {
            // The loader itself may be run as a program.
            (!named(loader, b"ld-")).then_some(Obstacle::Static)
        } else if symbols.iter().any(|symbol| is_named(symbols, symbol, &sanitizers)) {
            Some(Obstacle::Sanitizer)
        } else {
            defines(symbols, &["malloc"]).then_some(Obstacle::BuiltInAllocator)
        }
    }

    fn changes_privileges(&self) -> bool {
        let mode = fs::metadata(&self.path).map_or(0, |file| file.mode());
        let capabilities = nix::NixPath::with_nix_path(&self.path, |path| {
            // SAFETY: both strings end in a zero, and with a size of 0 nothing is written.
            unsafe { libc::getxattr(path.as_ptr(), c"security.capability".as_ptr(), std::ptr::null_mut(), 0) }
        });
        let set_gid = libc::S_ISGID | libc::S_IXGRP;
        mode & libc::S_ISUID != 0 || mode & set_gid == set_gid || capabilities.is_ok_and(|size| size > 0)
    }
}

fn interpreter(contents: &[u8]) -> Option<&Path> {
    let line = contents[..contents.len().min(256)].strip_prefix(b"#!")?.trim_ascii_start();
    line.split(u8::is_ascii_whitespace).next().map(|path| Path::new(OsStr::from_bytes(path)))
}

type Header = elf::FileHeader64<Endianness>;

fn defines(symbols: &SymbolTable<Header>, names: &[&str]) -> bool {
    symbols.iter().any(|symbol| !symbol.is_undefined(Endianness::default()) && is_named(symbols, symbol, names))
}

fn is_named(symbols: &SymbolTable<Header>, symbol: &<Header as FileHeader>::Sym, names: &[&str]) -> bool {
    let name = symbols.symbol_name(Endianness::default(), symbol);
    name.is_ok_and(|name| names.iter().any(|wanted| wanted.as_bytes() == name))
}
