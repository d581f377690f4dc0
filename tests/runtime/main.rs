//! The shipped libheapfit.so, preloaded into small programs and real ones.

mod debugging;
mod hazards;
mod interface;
mod keys;
mod loader;
mod memory;
mod rig;
mod sites;
mod software;
mod stress;
