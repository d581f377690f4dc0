//! What is specific to the processor.

#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")))]
compile_error!("heapfit's runtime supports x86-64 Linux with glibc");

mod x86_64;

pub(crate) use x86_64::*;
