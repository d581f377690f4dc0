//! The loaded modules: the definitions that this library hides, the module that holds an address, and changes to a
//! module's symbol table. Nothing here waits for the dynamic loader or disturbs `dlerror`.

use super::{call, pages::page_size};
use core::{
    ffi::{CStr, c_char, c_int, c_void},
    ptr::{self, NonNull},
    slice,
    sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed},
};
use heapfit_interpose::{Module, Symbol};

/// The definition of a symbol that the program would use without this library.
pub struct Next {
    symbol: Symbol,
    found_elsewhere: AtomicPtr<c_void>,
}

impl Next {
    pub const fn new(name: &'static CStr) -> Self {
        Self { symbol: Symbol::next(name), found_elsewhere: AtomicPtr::new(ptr::null_mut()) }
    }

    pub fn name(&self) -> &'static CStr {
        self.symbol.name
    }

    /// Among the modules that the program started with.
    #[inline]
    pub fn address(&self) -> Option<NonNull<c_void>> {
        NonNull::new(self.symbol.address().map_or_else(|| self.found_elsewhere.load(Relaxed), |it| it as *mut c_void))
    }

    /// The same, but a definition that is not among them is asked of `elsewhere`.
    pub fn address_or(&self, elsewhere: impl FnOnce() -> Option<NonNull<c_void>>) -> Option<NonNull<c_void>> {
        self.address().or_else(|| elsewhere().inspect(|found| self.found_elsewhere.store(found.as_ptr(), Relaxed)))
    }
}

/// The definition that the program's calls reach.
pub fn first_definition(name: &CStr) -> Option<NonNull<c_void>> {
    NonNull::new(Module::initial().find_map(|module| module.definition(name))?.address() as *mut c_void)
}

/// The definition in the library of that name or path, if the program started with it.
pub fn definition_in(library: &CStr, name: &CStr) -> Option<NonNull<c_void>> {
    let module = Module::initial().find(|module| module.path() == library || module.file_name() == library.to_bytes());
    NonNull::new(module?.definition(name)?.address() as *mut c_void)
}

/// The path of the module that holds `address`, which is empty for the executable.
pub fn module_of(address: usize) -> Option<&'static CStr> {
    // SAFETY: the path lives as long as the module.
    ModuleFinder::new()?.find(address).map(|found| unsafe { CStr::from_ptr((*found.link_map).name) })
}

/// Makes the loader find these addresses for these names in a library, or nothing for `None`. References that are bound
/// already stay as they are. False if the library's symbol table cannot be written.
///
/// # Safety
/// The addresses can stand for the names, and no other thread is in this function.
pub unsafe fn redefine(library: Module, changes: &[(&CStr, Option<usize>)]) -> bool {
    let places = |name| library.definitions(name).filter_map(|entry| entry.value());
    let addresses = || changes.iter().flat_map(|&(name, _)| places(name)).map(|place| place as usize);
    let Some((lowest, highest)) = addresses().min().zip(addresses().max()) else { return true };
    // SAFETY: a library's first address is its bias, and those that the program started with stay.
    let headers = unsafe { library_headers(library.bias()) };
    let offset = lowest.wrapping_sub(library.bias()) as u64;
    let holds =
        |part: &&libc::Elf64_Phdr| part.p_type == libc::PT_LOAD && offset.wrapping_sub(part.p_vaddr) < part.p_memsz;
    let Some(segment) = headers.iter().find(holds) else { return false };
    let rights = [(libc::PF_R, libc::PROT_READ), (libc::PF_W, libc::PROT_WRITE), (libc::PF_X, libc::PROT_EXEC)];
    let usual = rights.iter().filter(|(flag, _)| segment.p_flags & flag != 0).fold(0, |all, (_, right)| all | right);
    let start = lowest / page_size() * page_size();
    // SAFETY: the pages keep every right that they had.
    let protect = |rights: c_int| unsafe { call(libc::SYS_mprotect, [start, highest + 8 - start, rights as usize]) };
    if protect(usual | libc::PROT_WRITE).is_err() {
        return false;
    }
    for &(name, address) in changes {
        let value = address.map_or(0, |address| address.wrapping_sub(library.bias()));
        // SAFETY: the word is aligned and writable now, and a thread that reads it meanwhile gets one value or the other.
        places(name).for_each(|place| unsafe { AtomicUsize::from_ptr(place) }.store(value, Relaxed));
    }
    let _ = protect(usual);
    true
}

/// The public start of glibc's `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    name: *const c_char,
}

/// glibc's `struct dl_find_object`, with room to spare.
#[repr(C)]
struct Found {
    flags: u64,
    start: usize,
    end: usize,
    link_map: *const LinkMap,
    rest: [u64; 12],
}

/// `_dl_find_object`, from glibc 2.35. Unlike `dl_iterate_phdr` it takes no lock, so `malloc` can call it.
#[derive(Clone, Copy)]
pub struct ModuleFinder(unsafe extern "C" fn(usize, *mut Found) -> c_int);

pub struct LoadedModule<'a> {
    pub bias: usize,
    /// Empty for the executable.
    pub path: &'a [u8],
    pub build_id: &'a [u8],
}

impl ModuleFinder {
    pub fn new() -> Option<Self> {
        static FIND_OBJECT: Symbol = Symbol::in_libc(c"_dl_find_object");
        // SAFETY: that is the function's signature.
        unsafe { FIND_OBJECT.function() }.map(Self)
    }

    fn find(self, address: usize) -> Option<Found> {
        let mut found = Found { flags: 0, start: 0, end: 0, link_map: ptr::null(), rest: [0; 12] };
        // SAFETY: the function only compares the address, and fills in `found`.
        (unsafe { (self.0)(address, &mut found) } == 0).then_some(found)
    }

    /// # Safety
    /// The module that holds `address`, if any, stays loaded for `'a`, as that of a running caller does.
    pub unsafe fn module_at<'a>(self, address: usize) -> Option<LoadedModule<'a>> {
        let found = self.find(address)?;
        // SAFETY: the link map and its name are those of a loaded module.
        unsafe {
            let LinkMap { bias, name } = found.link_map.read();
            let path = CStr::from_ptr(name).to_bytes();
            let headers = if path.is_empty() { executable_headers() } else { library_headers(found.start) };
            Some(LoadedModule { bias, path, build_id: build_id(bias, headers).unwrap_or_default() })
        }
    }
}

fn executable_headers() -> &'static [libc::Elf64_Phdr] {
    // SAFETY: the auxiliary vector names the executable's program headers, which stay mapped.
    unsafe {
        slice::from_raw_parts(libc::getauxval(libc::AT_PHDR) as *const _, libc::getauxval(libc::AT_PHNUM) as usize)
    }
}

/// # Safety
/// `start` is the first address of a module that stays loaded for `'a`.
unsafe fn library_headers<'a>(start: usize) -> &'a [libc::Elf64_Phdr] {
    // SAFETY: the module's first page is mapped, and the headers are used only if they lie within it.
    unsafe {
        let file = &*(start as *const libc::Elf64_Ehdr);
        let (offset, count) = (file.e_phoff as usize, usize::from(file.e_phnum));
        let end = offset.saturating_add(count * size_of::<libc::Elf64_Phdr>());
        if file.e_ident.starts_with(b"\x7fELF") && offset.is_multiple_of(8) && end <= super::arch::SMALLEST_PAGE {
            slice::from_raw_parts((start + offset) as *const _, count)
        } else {
            &[]
        }
    }
}

/// # Safety
/// The headers are those of a module that is loaded with this bias.
unsafe fn build_id(bias: usize, headers: &[libc::Elf64_Phdr]) -> Option<&[u8]> {
    const BUILD_ID_NOTE: usize = 3;
    let is_loaded = |notes: &libc::Elf64_Phdr| {
        headers.iter().any(|segment| {
            segment.p_type == libc::PT_LOAD
                && segment.p_flags & libc::PF_R != 0
                && segment.p_vaddr <= notes.p_vaddr
                && notes.p_vaddr.saturating_add(notes.p_filesz) <= segment.p_vaddr + segment.p_filesz
        })
    };
    headers.iter().filter(|header| header.p_type == libc::PT_NOTE && is_loaded(header)).find_map(|header| {
        let start = bias.wrapping_add(header.p_vaddr as usize) as *const u8;
        // SAFETY: the notes lie in a readable segment.
        let mut notes = unsafe { slice::from_raw_parts(start, header.p_filesz as usize) };
        let padding = if header.p_align == 8 { 8 } else { 4 };
        loop {
            let field = |at: usize| Some(u32::from_ne_bytes(*notes.get(at * 4..)?.first_chunk()?) as usize);
            let (name_bytes, value_bytes, kind) = (field(0)?, field(1)?, field(2)?);
            let value = (12 + name_bytes).next_multiple_of(padding);
            if kind == BUILD_ID_NOTE && notes.get(12..12 + name_bytes)? == b"GNU\0" {
                return notes.get(value..value + value_bytes);
            }
            notes = notes.get((value + value_bytes).next_multiple_of(padding)..)?;
        }
    })
}
