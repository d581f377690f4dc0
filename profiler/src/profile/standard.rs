//! Recognising the frames of the C, C++ and Rust standard libraries, and the names that wrappers of `malloc` go by.

use super::{Frame, Module};

const LIBRARIES: [&str; 10] = [
    "libc.so",
    "libc-2.",
    "ld-linux",
    "ld-2.",
    "libpthread",
    "libstdc++",
    "libc++",
    "libgcc_s",
    "libstd-",
    "libheapfit",
];
const FOLDERS: [&str; 5] =
    ["/include/c++/", "/library/core/src/", "/library/alloc/src/", "/library/std/src/", "/hashbrown-"];
const CPP_ROOTS: [&str; 4] = ["std::", "__gnu_cxx::", "__cxa_", "__libc_"];
const RUST_ROOTS: [&str; 8] = ["std::", "core::", "alloc::", "hashbrown::", "__rustc::", "__rust_", "__rdl_", "__rg_"];

pub(super) fn is_standard(module: Option<&Module>, frame: &Frame) -> bool {
    let library = module.and_then(|module| module.path.rsplit('/').next()).unwrap_or_default();
    let name = frame.function.as_deref().unwrap_or_default();
    // A function with a path in its name says whose it is. Its file may be that of a macro.
    let has_path = name.contains("::") && !name.starts_with('<');
    let by_file = || frame.file.as_ref().is_some_and(|file| FOLDERS.iter().any(|folder| file.contains(folder)));
    LIBRARIES.iter().any(|known| library.starts_with(known)) || has_standard_name(name) || (!has_path && by_file())
}

fn has_standard_name(name: &str) -> bool {
    let is_under = |roots: &[&str], path: &str| roots.iter().any(|root| path.starts_with(root));
    if let Some(inside) = name.strip_prefix('<') {
        // Rust's `<Type as Trait>::method` is the user's if either is.
        let head = outside_brackets(inside);
        let words = head.split('>').next().unwrap_or_default().split([' ', '&', '*']);
        let mut paths = words.filter(|word| word.contains("::") && !word.starts_with("::")).peekable();
        return paths.peek().is_some() && paths.all(|path| is_under(&RUST_ROOTS, path));
    }
    let is_cpp = name.ends_with(')') || name.ends_with(" const");
    name == "_start"
        || name.starts_with("operator new")
        || is_under(if is_cpp { &CPP_ROOTS } else { &RUST_ROOTS }, &path_of(name))
}

/// Such as `xmalloc`, `Perl_safesysrealloc` and `ztrycalloc_usable`.
pub(super) fn is_named_as_wrapper(name: &str) -> bool {
    const VERBS: [&str; 7] = ["malloc", "calloc", "realloc", "reallocarray", "memalign", "strdup", "strndup"];
    const ENDINGS: [&str; 5] = ["usable", "internal", "zero", "aligned", "_n"];
    let path = path_of(name).to_ascii_lowercase();
    // The compiler's copies of a function end in `.part.0` and the like.
    let mut stem = path.split('.').next().unwrap_or_default();
    loop {
        stem = stem.trim_end_matches(|c: char| c == '_' || c.is_ascii_digit());
        match ENDINGS.iter().find_map(|ending| stem.strip_suffix(ending)) {
            Some(shorter) => stem = shorter,
            None => return VERBS.iter().any(|verb| stem.ends_with(verb)),
        }
    }
}

/// A function's path, without its result type, template arguments and parameters.
pub(crate) fn path_of(name: &str) -> String {
    let plain = outside_brackets(name);
    let before_operator = plain.split("operator").next().unwrap_or_default();
    let start = before_operator.trim_end_matches(" const").rfind(' ').map_or(0, |space| space + 1);
    plain[start..].trim_end_matches(" const").trim_start_matches(':').to_owned()
}

/// A bracket that closes nothing stays.
fn outside_brackets(text: &str) -> String {
    let mut depth = 0usize;
    let is_outside = |&character: &char| {
        let was_outside = depth == 0;
        depth = (depth + usize::from("<(".contains(character))).saturating_sub(">)".contains(character).into());
        was_outside && depth == 0
    };
    text.chars().filter(is_outside).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn standard_names_are_told_from_users_names() {
        for name in [
            "alloc::raw_vec::RawVecInner<A>::finish_grow",
            "<alloc::vec::Vec<shop::Item> as core::clone::Clone>::clone",
            "<&T as core::fmt::Display>::fmt",
            "void std::vector<Item, std::allocator<Item> >::_M_realloc_insert<Item const&>(Item const&)",
            "std::map<int, int>::operator[](int const&)",
            "std::function<void ()>::operator()() const",
            "operator new(unsigned long)",
        ] {
            assert!(has_standard_name(name), "{name}");
        }
        for name in [
            "<shop::Item as core::clone::Clone>::clone",
            "<alloc::vec::Vec<T> as shop::Load>::load",
            "std::vector<int, std::allocator<int> > shop::load<int>(std::istream&)",
            "core::Engine::start(int)",
            "standard_deviation",
        ] {
            assert!(!has_standard_name(name), "{name}");
        }
    }

    #[test]
    fn a_wrappers_name_ends_in_what_it_wraps() {
        let wrappers = ["Perl_safesysmalloc", "ztrycalloc_usable", "g_malloc0_n", "xrealloc.part.0", "db::Malloc(int)"];
        assert!(wrappers.into_iter().all(is_named_as_wrapper));
        assert!(!["test_malloc_speed", "alloc_node", "new_token"].into_iter().any(is_named_as_wrapper));
    }
}
