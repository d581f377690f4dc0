//! From a target's raw addresses to places in files, whole stacks and names.

mod address_space;
mod arch;
mod binary;
mod debuginfod;
mod elf;
mod names;
mod search;

pub(crate) use address_space::{AddressSpace, Place, UnwindCache};
pub(crate) use binary::{Binaries, BinaryId};
pub use names::Frame;
pub(crate) use names::Names;
pub use search::Search;
pub(crate) use search::Wanted;
