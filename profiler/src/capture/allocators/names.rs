//! Allocators' functions by name.

use heapfit_probes::Action::{self, *};

/// What a function does, and which of its arguments are the values that `Action` lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature {
    pub action: Action,
    pub arguments: &'static [u8],
}

/// jemalloc, jemalloc in Rust programs, tcmalloc and mimalloc.
const PREFIXES: [&str; 4] = ["je_", "_rjem_", "tc_", "mi_"];

pub fn signature(symbol: &str) -> Option<Signature> {
    let symbol = symbol.split('@').next()?;
    let prefix = PREFIXES.into_iter().find(|prefix| symbol.starts_with(prefix)).unwrap_or("");
    let (action, arguments): (Action, &[u8]) = match (prefix, &symbol[prefix.len()..]) {
        (_, "malloc") => (Malloc, &[0]),
        (_, "calloc") => (Calloc, &[1, 0]),
        (_, "realloc" | "rallocx") => (Realloc, &[1, 0]),
        (_, "reallocarray") => (Reallocarray, &[2, 0, 1]),
        (_, "memalign" | "aligned_alloc") => (Memalign, &[1, 0]),
        (_, "posix_memalign") => (PosixMemalign, &[2, 1, 0]),
        (_, "valloc" | "pvalloc") => (Valloc, &[0]),
        (_, "mallocx") => (Mallocx, &[0, 1]),
        (_, "free" | "free_sized" | "free_aligned_sized" | "dallocx" | "sdallocx") => (Free, &[0]),

        ("mi_", "zalloc" | "malloc_small" | "zalloc_small") => (Malloc, &[0]),
        ("mi_", "mallocn" | "calloc_aligned") => (Calloc, &[1, 0]),
        ("mi_", "heap_malloc" | "heap_zalloc" | "heap_malloc_small") => (Malloc, &[1]),
        ("mi_", "heap_calloc" | "heap_mallocn") => (Calloc, &[2, 1]),
        ("mi_", "heap_realloc" | "heap_rezalloc") => (Realloc, &[2, 1]),
        ("mi_", "heap_malloc_aligned" | "heap_zalloc_aligned") => (Memalign, &[1, 2]),
        ("mi_", "reallocn" | "recalloc") => (Reallocarray, &[2, 0, 1]),
        ("mi_" | "", "strdup") | ("mi_", "mbsdup") => (Strdup, &[0]),
        ("mi_" | "", "strndup") => (Strndup, &[0, 1]),
        ("mi_", "heap_strdup") => (Strdup, &[1]),
        ("mi_", "heap_strndup") => (Strndup, &[1, 2]),
        ("mi_", "malloc_aligned" | "zalloc_aligned") => (Memalign, &[0, 1]),
        ("mi_", "realloc_aligned" | "rezalloc") => (Realloc, &[1, 0]),
        ("mi_", "free_size" | "free_aligned" | "free_size_aligned") => (Free, &[0]),
        ("mi_" | "tc_", "new" | "new_nothrow" | "newarray" | "newarray_nothrow") => (New, &[0]),
        ("mi_" | "tc_", name) if name.starts_with("new_aligned") => (NewAligned, &[0, 1]),
        ("tc_", name) if name.starts_with("delete") => (Free, &[0]),

        ("", "_dl_debug_state") => (Loader, &[]),
        ("", name) => operator(name)?,
        _ => return None,
    };
    Some(Signature { action, arguments })
}

/// The replaceable forms of C++'s `new` and `delete`, without the placement forms.
fn operator(symbol: &str) -> Option<(Action, &'static [u8])> {
    let symbol = symbol.strip_suffix("RKSt9nothrow_t").unwrap_or(symbol);
    let unaligned = symbol.strip_suffix("St11align_val_t");
    match (unaligned.unwrap_or(symbol), unaligned) {
        ("_Znwm" | "_Znam", None) => Some((New, &[0])),
        ("_Znwm" | "_Znam", Some(_)) => Some((NewAligned, &[0, 1])),
        ("_ZdlPv" | "_ZdaPv" | "_ZdlPvm" | "_ZdaPvm", _) => Some((Free, &[0])),
        _ => None,
    }
}

pub fn may_throw(action: Action) -> bool {
    matches!(action, New | NewAligned)
}
