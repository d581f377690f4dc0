//! `heapfit record` and `heapfit doctor`, on real programs.

#[macro_use]
mod lab;

mod allocators;
mod attaching;
mod calls;
mod command;
mod containers;
mod estimates;
mod harm;
mod processes;
