//! From a file's bytes to a tree of YAML nodes.

pub mod encoding;
pub mod subset;
pub mod tree;
pub mod yaml;
