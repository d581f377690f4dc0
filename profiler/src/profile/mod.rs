//! The profile: a summary of a recording whose size does not grow with run time.

mod builder;
mod file;
mod histogram;
mod merge;
mod model;
mod symbolise;
mod usage;
mod validate;

pub use builder::Builder;
pub use file::{decode, encode, load, load_merged, save};
pub use histogram::Histogram;
pub use merge::merge;
pub use model::*;
pub use symbolise::symbolise;
pub use usage::Lifetime;
