//! glibc's functions for inspecting and adjusting its allocator, in this allocator's terms.

use crate::c::pass_on_if_aside;
use core::ffi::c_int;
use heapfit_runtime::process::{self, Usage};

#[unsafe(no_mangle)]
extern "C" fn malloc_trim(pad: usize) -> c_int {
    pass_on_if_aside!(c"malloc_trim": fn(pad: usize) -> c_int);
    process::trim().into()
}

macro_rules! export_mallinfo {
    ($name:ident, $c_name:literal, $number:expr) => {
        #[unsafe(no_mangle)]
        extern "C" fn $name() -> libc::$name {
            pass_on_if_aside!($c_name: fn() -> libc::$name);
            let Usage { reserved, used, releasable, mapped_blocks, mapped_bytes } = process::usage();
            libc::$name {
                arena: $number(reserved),
                hblks: $number(mapped_blocks),
                hblkhd: $number(mapped_bytes),
                uordblks: $number(used),
                fordblks: $number(reserved - used),
                keepcost: $number(releasable),
                ordblks: 0,
                smblks: 0,
                usmblks: 0,
                fsmblks: 0,
            }
        }
    };
}

export_mallinfo!(mallinfo2, c"mallinfo2", core::convert::identity);
export_mallinfo!(mallinfo, c"mallinfo", |bytes| c_int::try_from(bytes).unwrap_or(c_int::MAX));

#[unsafe(no_mangle)]
extern "C" fn malloc_stats() {
    pass_on_if_aside!(c"malloc_stats": fn());
    process::print_usage();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn malloc_info(options: c_int, stream: *mut libc::FILE) -> c_int {
    pass_on_if_aside!(c"malloc_info": fn(options: c_int, stream: *mut libc::FILE) -> c_int);
    if options != 0 {
        return libc::EINVAL;
    }
    let Usage { reserved, used, mapped_blocks, mapped_bytes, .. } = process::usage();
    let format = c"<malloc version=\"1\">\n<total type=\"rest\" count=\"0\" size=\"%zu\"/>\n\
        <total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n<system type=\"current\" size=\"%zu\"/>\n</malloc>\n";
    // SAFETY: the arguments match the format, and the program passes an open stream.
    unsafe { libc::fprintf(stream, format.as_ptr(), reserved - used, mapped_blocks, mapped_bytes, reserved) };
    0
}

/// Like glibc, this accepts parameters that mean nothing to it.
#[unsafe(no_mangle)]
extern "C" fn mallopt(parameter: c_int, value: c_int) -> c_int {
    pass_on_if_aside!(c"mallopt": fn(parameter: c_int, value: c_int) -> c_int);
    process::set_parameter(parameter, value);
    1
}
