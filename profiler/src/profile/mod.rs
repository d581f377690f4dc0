//! The profile: a summary of a recording whose size does not grow with run time.

mod authorship;
mod builder;
mod detail;
mod file;
mod fingerprint;
mod growth;
mod histogram;
mod merge;
mod model;
pub(crate) mod rounding;
mod sampling;
pub(crate) mod standard;
mod symbolise;
mod usage;
mod validate;

pub use builder::Builder;
pub use detail::*;
pub use file::{decode, encode, load, load_merged, save};
pub use histogram::Histogram;
pub use merge::merge;
pub use model::*;
pub use symbolise::symbolise;
pub use usage::Lifetime;

pub(crate) use authorship::Authorship;
pub(crate) use fingerprint::Fingerprints;
pub(crate) use growth::Growth;
pub(crate) use sampling::Sampling;
