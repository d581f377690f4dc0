//! Letting a program that is built with AddressSanitizer start. The runtime stands aside for it, but its shared library
//! also refuses to come second in the list of libraries unless an option says otherwise.

use core::ffi::{CStr, c_char};
use heapfit_interpose::{Module, Symbol};
use heapfit_runtime::os;

const OPTION: &CStr = c"verify_asan_link_order=0";

/// The sanitizer reads these before `ASAN_OPTIONS`.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    OPTION.as_ptr()
}

/// For the library's constructor, which runs before the sanitizer's: a program's own default options hide ours.
pub fn warn_if_doomed() {
    let is_shared = Symbol::next(c"__asan_init").module().is_some_and(Module::is_sanitizer);
    let is_hidden = || Symbol::first(c"__asan_default_options").module().is_some_and(|module| !module.is_own());
    let name = b"verify_asan_link_order";
    let is_set =
        || os::variable("ASAN_OPTIONS").is_some_and(|all| all.to_bytes().windows(name.len()).any(|it| it == name));
    if is_shared && is_hidden() && !is_set() {
        os::say(format_args!(
            "this program has default options of its own for AddressSanitizer, which may then refuse to start behind a \
             preload; set ASAN_OPTIONS=verify_asan_link_order=0, or start it without LD_PRELOAD"
        ));
    }
}
