//! The profile: a summary of a recording whose size does not grow with run time.

mod model;

pub use model::*;
