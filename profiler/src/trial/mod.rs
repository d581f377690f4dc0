//! Timed runs of a command under several allocators.

mod allocator;
mod conclusion;
mod entry;
mod input;
mod job;
mod loader;
mod progress;
mod recording;
mod results;
mod rounds;
mod service;
mod settings;
mod statistics;
mod subject;
pub(crate) mod supervisor;
mod verdict;

pub use allocator::{Allocator, Kind, installed_peers};
pub(crate) use conclusion::deployment;
pub use entry::{Details, Entry, Metric, Sample};
pub use input::Input;
pub use job::Job;
pub(crate) use recording::Take;
pub use results::{Conclusion, Figures, Output, Results, Standing};
pub(crate) use rounds::Terms;
pub use rounds::Trial;
pub(crate) use service::{Gauge, Ready, Service};
pub(crate) use settings::with_best_settings;
pub use statistics::Estimate;
pub(crate) use statistics::Trimmed;
