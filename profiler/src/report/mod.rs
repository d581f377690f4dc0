//! Profiles and trial results, laid out for people and for other tools.

pub mod comparison;
mod terminal;

pub use terminal::{Screen, deliver};
