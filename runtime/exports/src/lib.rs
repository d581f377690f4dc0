//! libheapfit.so: the allocator under the names that C and C++ programs call.
#![no_std]

#[cfg(not(feature = "standalone"))]
extern crate std;

mod arch;
mod c;
mod cpp;
mod glibc;
mod observed;
mod sanitizer;
mod scratch;

use heapfit_runtime::process;

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn construct() {
        process::start();
        // SAFETY: start-up is the only user of Rust's allocator, and keeps nothing in it.
        unsafe { scratch::discard() };
        if !process::serves() {
            sanitizer::warn_if_doomed();
        }
    }
    construct
};

#[used]
#[unsafe(link_section = ".fini_array")]
static DESTRUCTOR: extern "C" fn() = {
    extern "C" fn destruct() {
        process::finish();
    }
    destruct
};

#[cfg(feature = "standalone")]
#[panic_handler]
fn panic(details: &core::panic::PanicInfo<'_>) -> ! {
    heapfit_runtime::os::fatal(format_args!("the heap is damaged, or heapfit has a bug: {details}"))
}
