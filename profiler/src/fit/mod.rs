//! Finding the best config by trial runs, and judging it against the other allocators.

mod diagnosis;
mod search;
mod standings;
pub mod verdict;

pub use search::Search;
