//! The builder, the profile file, the preload back end's own hazards, and symbols.

mod builder;
mod bursts;
mod debuginfod;
mod file;
mod fuzz;
mod growth;
mod merge;
mod recorder;
mod sampling;
mod support;
mod symbols;
