//! The shipped libheapfit.so, preloaded into small programs and real ones.

mod background;
mod contexts;
mod debugging;
mod hazards;
mod interface;
mod keys;
mod loader;
mod locking;
mod memory;
mod recycling;
mod release;
mod rig;
mod sites;
mod software;
mod stress;
