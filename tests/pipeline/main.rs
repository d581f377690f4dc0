//! The main job from end to end: record, report, tune and run, and `fit`, which does them in one.

mod fit;
mod servers;
mod services;
mod tuning;
mod workloads;
