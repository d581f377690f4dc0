//! `heapfit run`, `heapfit runtime`, the help and the manual's commands.

mod manual;
mod run;
mod runtime;
