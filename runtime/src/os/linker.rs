//! The dynamic linker: the definitions that this library hides, and the module that holds an address.

use core::{
    ffi::{CStr, c_char, c_int, c_void},
    ptr::{self, NonNull},
    slice,
    sync::atomic::{AtomicPtr, Ordering::Relaxed},
};

/// The definition of a symbol that the program would use without this library.
pub struct Next {
    name: &'static CStr,
    address: AtomicPtr<c_void>,
}

impl Next {
    pub const fn new(name: &'static CStr) -> Self {
        Self { name, address: AtomicPtr::new(ptr::null_mut()) }
    }

    pub fn name(&self) -> &'static CStr {
        self.name
    }

    /// The first call asks the linker, which takes its lock and may allocate.
    #[inline]
    pub fn address(&self) -> Option<NonNull<c_void>> {
        NonNull::new(self.address.load(Relaxed)).or_else(|| self.look_up())
    }

    /// The same, but a definition that is not in the global scope is asked of `elsewhere`.
    pub fn address_or(&self, elsewhere: impl FnOnce() -> Option<NonNull<c_void>>) -> Option<NonNull<c_void>> {
        self.address().or_else(|| elsewhere().inspect(|found| self.address.store(found.as_ptr(), Relaxed)))
    }

    #[cold]
    fn look_up(&self) -> Option<NonNull<c_void>> {
        let found = symbol(libc::RTLD_NEXT, self.name)?;
        self.address.store(found.as_ptr(), Relaxed);
        Some(found)
    }
}

fn symbol(scope: *mut c_void, name: &CStr) -> Option<NonNull<c_void>> {
    let errno = super::Errno::current();
    // SAFETY: the name ends in a zero, and callers pass a pseudo-handle or an open one.
    let found = NonNull::new(unsafe { libc::dlsym(scope, name.as_ptr()) });
    if found.is_none() {
        // SAFETY: takes the message that the failure left, so that the program does not find it.
        unsafe { libc::dlerror() };
    }
    errno.set();
    found
}

/// The definition that the program's calls reach.
pub fn first_definition(name: &CStr) -> Option<NonNull<c_void>> {
    symbol(libc::RTLD_DEFAULT, name)
}

/// The definition in the loaded library of that name or in its dependencies.
pub fn definition_in(library: &CStr, name: &CStr) -> Option<NonNull<c_void>> {
    // SAFETY: RTLD_NOLOAD runs no code. The handle stays open, so that the definition stays too.
    let handle = unsafe { libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
    symbol(NonNull::new(handle)?.as_ptr(), name)
}

/// The path of the module that holds `address`. Takes the linker's lock.
pub fn module_of(address: usize) -> Option<&'static CStr> {
    let mut found = core::mem::MaybeUninit::<libc::Dl_info>::zeroed();
    // SAFETY: `dladdr` only compares the address, and on success fills in `found` with a path that lives as long as the
    // module.
    unsafe {
        (libc::dladdr(address as *const c_void, found.as_mut_ptr()) != 0)
            .then(|| CStr::from_ptr(found.assume_init().dli_fname))
    }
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
        let function = first_definition(c"_dl_find_object")?;
        // SAFETY: that is the function's signature.
        Some(Self(unsafe { core::mem::transmute::<NonNull<c_void>, unsafe extern "C" fn(_, _) -> _>(function) }))
    }

    /// # Safety
    /// The module that holds `address`, if any, stays loaded for `'a`, as that of a running caller does.
    pub unsafe fn module_at<'a>(self, address: usize) -> Option<LoadedModule<'a>> {
        let mut found = Found { flags: 0, start: 0, end: 0, link_map: ptr::null(), rest: [0; 12] };
        // SAFETY: on success the link map and its name are those of a loaded module.
        unsafe {
            if (self.0)(address, &mut found) != 0 {
                return None;
            }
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
