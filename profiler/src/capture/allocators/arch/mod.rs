//! What a processor's instructions do. Both modules offer the same names.

mod image;
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
mod processor;

pub use image::{Code, Control, WrapperFrame};
pub use processor::*;
