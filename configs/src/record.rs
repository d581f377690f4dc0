//! What the reader and the writer need of each of the model's structs.

use crate::{Error, syntax::tree::Node, tally::Tally};
use alloc::{string::String, vec::Vec};

/// A value that is about to be written.
pub enum Value<'a> {
    /// Needs no quotes.
    Word(String),
    Text(&'a str),
    BuildId(&'a [u8]),
    List(Vec<Self>),
    Mapping(Vec<(&'static str, Self)>),
}

/// A struct that is a mapping in YAML.
pub trait Record: Default {
    /// For messages: "unknown key in ...".
    const NAME: &str;
    const EXAMPLE: &str;
    const KEYS: &[&str];

    /// Keys are read in the order of their rows, whatever their order in the file.
    fn read(node: Node, tally: &mut Tally) -> Result<Self, Error>;

    fn entries(&self, with_defaults: bool) -> Vec<(&'static str, Value<'_>)>;

    #[cfg(test)]
    fn schema() -> serde_json::Value;
}
