//! The loaded modules and their dynamic symbol tables.

use crate::arch;
use core::{
    ffi::{CStr, c_char},
    iter::successors,
    ptr,
    sync::atomic::{AtomicPtr, Ordering::Relaxed},
};
use libc::Elf64_Sym;

const DT_HASH: usize = 4;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_VERSYM: usize = 0x6fff_fff0;
const STT_GNU_IFUNC: u8 = 10;
/// In a symbol's version: only a reference that names the version binds to it.
const NOT_DEFAULT: u16 = 0x8000;

/// The public start of `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    name: *const c_char,
    dynamic: *const [usize; 2],
    next: AtomicPtr<LinkMap>,
}

/// The start of `struct r_debug`.
#[repr(C)]
struct Debug {
    version: i32,
    first: *const LinkMap,
}

/// The last of the modules that the program started with.
static LAST_INITIAL: AtomicPtr<LinkMap> = AtomicPtr::new(ptr::null_mut());

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Module(*const LinkMap);

impl Module {
    /// The modules that the program started with, in the order of the global scope. They are never unloaded, so any thread
    /// may read them at any time. The first call has to come before the first `dlopen`.
    pub fn initial() -> impl Iterator<Item = Self> + Clone {
        if LAST_INITIAL.load(Relaxed).is_null() {
            // SAFETY: before the first `dlopen` nothing can be unloaded.
            LAST_INITIAL.store(unsafe { Self::all() }.last().map_or(ptr::null(), |last| last.0).cast_mut(), Relaxed);
        }
        let last = LAST_INITIAL.load(Relaxed).cast_const();
        successors(Self::first(), move |module| (module.0 != last).then(|| module.following())?)
    }

    /// Also those that were opened later.
    ///
    /// # Safety
    /// None is unloaded while the caller uses it or the iterator.
    pub unsafe fn all() -> impl Iterator<Item = Self> + Clone {
        successors(Self::first(), |module| module.following())
    }

    /// The module that this code is linked into.
    pub fn own() -> Option<Self> {
        Self::initial().find(|module| module.is_own())
    }

    /// The first module that defines the name, leaving out heapfit's recorder.
    pub fn first_past_recorder(name: &CStr) -> Option<Self> {
        Self::initial()
            .find(|module| module.file_name() != b"libheapfit-recorder.so" && module.definition(name).is_some())
    }

    /// `None` under another C library.
    pub fn glibc() -> Option<Self> {
        let is_glibc = |module: &Self| module.file_name().starts_with(b"libc.so.6");
        let by_symbol = || Self::initial().find(|module| module.definition(c"gnu_get_libc_version").is_some());
        (arch::musl_debug() == 0).then(|| Self::initial().find(is_glibc).or_else(by_symbol))?
    }

    fn first() -> Option<Self> {
        // SAFETY: each loader keeps this structure for debuggers, and fills it in before any library's code runs.
        let debug = unsafe {
            (arch::musl_debug() as *const *const Debug)
                .as_ref()
                .map_or(arch::glibc_debug() as *const _, |it| *it)
                .as_ref()
        };
        Some(Self(debug?.first)).filter(|module| !module.0.is_null())
    }

    fn following(self) -> Option<Self> {
        Some(Self(self.map().next.load(Relaxed))).filter(|module| !module.0.is_null())
    }

    fn map(self) -> &'static LinkMap {
        // SAFETY: a module is initial, or its finder has promised that it stays.
        unsafe { &*self.0 }
    }

    pub fn is_own(self) -> bool {
        self.map().dynamic as usize == arch::own_dynamic_section()
    }

    /// Whether it is a sanitizer's runtime, or has one linked in.
    pub fn is_sanitizer(self) -> bool {
        self.definition(c"__sanitizer_set_report_path").is_some()
    }

    pub fn bias(self) -> usize {
        self.map().bias
    }

    /// An address within the module.
    pub fn address(self) -> usize {
        self.map().dynamic as usize
    }

    /// Empty for the executable, under glibc.
    pub fn path(self) -> &'static CStr {
        // SAFETY: the loader keeps the name as long as the module.
        if self.map().name.is_null() { c"" } else { unsafe { CStr::from_ptr(self.map().name) } }
    }

    pub fn file_name(self) -> &'static [u8] {
        self.path().to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default()
    }

    /// The definition that a reference without a version binds to.
    pub fn definition(self, name: &CStr) -> Option<Entry> {
        self.definitions(name).find(|entry| entry.is_default)
    }

    /// One for each version of the symbol.
    pub fn definitions(self, name: &CStr) -> impl Iterator<Item = Entry> {
        let tables = self.tables();
        let entries = tables.candidates(name.to_bytes()).map(move |index| tables.entry(index));
        entries.filter(move |entry| entry.is_defined() && entry.name() == name)
    }

    /// The names of the symbols that the module takes from others.
    pub fn imports(self) -> impl Iterator<Item = &'static CStr> {
        let tables = self.tables();
        // Either table's second word bounds them: GNU's leaves imports out, and the older one counts all symbols.
        let count = [tables.gnu_hash, tables.hash].into_iter().find(|&table| table != 0).map_or(0, |it| word(it, 1));
        (1..count).map(move |index| tables.entry(index)).filter(|entry| !entry.is_defined()).map(Entry::name)
    }

    fn tables(self) -> Tables {
        let LinkMap { bias, dynamic, .. } = *self.map();
        let mut tables = Tables { bias, ..Tables::default() };
        // SAFETY: the section is an array of tags and values that ends with a zero tag.
        let entries = (0..).map_while(|index| unsafe { dynamic.wrapping_add(index).as_ref() });
        for &[tag, value] in entries.take_while(|[tag, _]| *tag != 0) {
            // glibc adds the bias in place where the section is writable, and musl never does.
            let address = if value < bias { value.wrapping_add(bias) } else { value };
            match tag {
                DT_HASH => tables.hash = address,
                DT_GNU_HASH => tables.gnu_hash = address,
                DT_STRTAB => tables.strings = address,
                DT_SYMTAB => tables.symbols = address,
                DT_VERSYM => tables.versions = address,
                _ => {}
            }
        }
        tables
    }
}

/// Addresses, or zero for a table that the module lacks.
#[derive(Clone, Copy, Default)]
struct Tables {
    bias: usize,
    hash: usize,
    gnu_hash: usize,
    strings: usize,
    symbols: usize,
    versions: usize,
}

fn word(table: usize, index: usize) -> usize {
    // SAFETY: callers follow the hash table's own counts and chains, as the loader does.
    unsafe { *(table as *const u32).add(index) as usize }
}

impl Tables {
    /// The numbers of the symbols in the name's hash chain.
    fn candidates(self, name: &[u8]) -> impl Iterator<Item = usize> + use<> {
        let (table, is_gnu) = if self.gnu_hash != 0 { (self.gnu_hash, true) } else { (self.hash, false) };
        let count = if table == 0 { 0 } else { word(table, 0) };
        let (buckets, hash) = match is_gnu {
            true => (4 + 2 * word(table, 2), gnu_hash(name)),
            false => (2, system_v_hash(name)),
        };
        let link = move |index: usize| word(table, buckets + count + index - if is_gnu { word(table, 1) } else { 0 });
        let first = (hash as usize).checked_rem(count).map(|bucket| word(table, buckets + bucket));
        let next =
            move |&index: &usize| if is_gnu { (link(index) & 1 == 0).then_some(index + 1) } else { Some(link(index)) };
        let chain = successors(first.filter(|&index| index != 0), move |index| next(index).filter(|&index| index != 0));
        chain.filter(move |&index| !is_gnu || link(index) | 1 == hash as usize | 1)
    }

    fn entry(self, index: usize) -> Entry {
        // SAFETY: the version table, if there is one, is as long as the symbol table.
        let is_default = self.versions == 0 || unsafe { *(self.versions as *const u16).add(index) } & NOT_DEFAULT == 0;
        Entry { symbol: (self.symbols as *mut Elf64_Sym).wrapping_add(index), tables: self, is_default }
    }
}

fn gnu_hash(name: &[u8]) -> u32 {
    name.iter().fold(5381, |hash: u32, &byte| hash.wrapping_mul(33).wrapping_add(byte.into()))
}

fn system_v_hash(name: &[u8]) -> u32 {
    name.iter().fold(0, |hash: u32, &byte| {
        let sum = (hash << 4).wrapping_add(byte.into());
        (sum ^ (sum >> 24 & 0xf0)) & 0x0fff_ffff
    })
}

/// One row of a module's symbol table.
#[derive(Clone, Copy)]
pub struct Entry {
    symbol: *mut Elf64_Sym,
    tables: Tables,
    is_default: bool,
}

impl Entry {
    fn read(self) -> Elf64_Sym {
        // SAFETY: the row lies in the table of a loaded module.
        unsafe { self.symbol.read_volatile() }
    }

    /// An executable's stub for a function whose address it takes has a value, but no section.
    fn is_defined(self) -> bool {
        self.read().st_shndx != 0 && self.read().st_value != 0
    }

    fn name(self) -> &'static CStr {
        // SAFETY: the row names a string of the module's string table.
        unsafe { CStr::from_ptr((self.tables.strings + self.read().st_name as usize) as *const c_char) }
    }

    /// What a reference to the symbol is bound to.
    pub fn address(self) -> usize {
        let address = self.tables.bias.wrapping_add(self.read().st_value as usize);
        if self.read().st_info & 0xf != STT_GNU_IFUNC {
            return address;
        }
        // SAFETY: such a symbol is a function that gives the address, and its module has been relocated. On aarch64 it takes
        // the processor's features, and may always be told of none.
        unsafe { core::mem::transmute::<usize, extern "C" fn(usize, usize) -> usize>(address)(0, 0) }
    }

    /// Where the row keeps the symbol's address less the module's bias. Loaders pass over a row that has zero there.
    /// `None` if the value is a resolver's.
    pub fn value(self) -> Option<*mut usize> {
        let place = self.symbol.wrapping_byte_add(core::mem::offset_of!(Elf64_Sym, st_value));
        (self.read().st_info & 0xf != STT_GNU_IFUNC).then_some(place.cast())
    }
}
