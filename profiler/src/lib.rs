//! heapfit as a library. Data flows one way, from a target's events to a profile, a config and trial runs, and each
//! module imports only those listed before it:
//!
//! `host`, `capture`, `symbols`, `profile`, `tune`, `trial`, `fit`, `select`, `report`, `cli`.

pub mod capture;
pub mod cli;
mod fit;
pub mod host;
pub mod profile;
pub mod report;
pub mod select;
pub mod symbols;
pub mod trial;
pub mod tune;
