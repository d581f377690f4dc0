//! The kinds of value that keys take. Each knows how to read and write itself.

pub mod lists;
pub mod number;
pub mod words;

use crate::{
    Error,
    error::{excerpt, refuse},
    record::Value,
    syntax::tree::Node,
    tally::Tally,
};
use core::fmt::Arguments;

pub trait Kind<T> {
    fn read(&self, field: Field, tally: &mut Tally) -> Result<T, Error>;

    fn write<'a>(&self, value: &'a T) -> Value<'a>;

    /// The JSON Schema of the values that `read` takes.
    #[cfg(test)]
    fn schema(&self) -> serde_json::Value;
}

/// A value in the file, and the key that it stands under.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub key: &'static str,
    pub node: Node<'a>,
}

impl<'a> Field<'a> {
    /// `None` for a null, a list or a mapping.
    fn text(self) -> Option<&'a str> {
        self.node.text().filter(|_| !self.node.is_null())
    }

    #[cold]
    fn refuse<T>(self, wanted: Arguments) -> Result<T, Error> {
        let Self { key, node } = self;
        match node.text() {
            _ if node.is_null() => refuse!(node.line, "`{key}` has no value; write {wanted}"),
            Some(text) => refuse!(node.line, "`{key}` cannot be {}; write {wanted}", excerpt(text)),
            None if node.items().is_some() => refuse!(node.line, "`{key}` cannot be a list; write {wanted}"),
            None => refuse!(node.line, "`{key}` cannot be a mapping; write {wanted}"),
        }
    }
}

/// A value that may also be null.
pub struct Optional<K>(pub K);

impl<T, K: Kind<T>> Kind<Option<T>> for Optional<K> {
    fn read(&self, field: Field, tally: &mut Tally) -> Result<Option<T>, Error> {
        if field.node.is_null() { Ok(None) } else { self.0.read(field, tally).map(Some) }
    }

    fn write<'a>(&self, value: &'a Option<T>) -> Value<'a> {
        value.as_ref().map_or(Value::Word("null".into()), |value| self.0.write(value))
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        let mut schema = self.0.schema();
        if schema["type"] == "string" {
            schema["type"] = serde_json::json!(["string", "null"]);
        }
        schema
    }
}
