//! Timed runs of a command under several allocators.

mod allocator;
mod input;
mod loader;
mod results;
mod rounds;
mod statistics;
pub(crate) mod supervisor;
mod verdict;

pub use allocator::{Allocator, Kind, installed_peers};
pub use input::Input;
pub use results::{Figures, Output, Results, Standing};
pub use rounds::{Entry, Job, Metric, Sample, Trial};
pub use statistics::Estimate;
pub(crate) use statistics::Trimmed;
