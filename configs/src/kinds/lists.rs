//! Size classes, nested mappings and lists of them, and the values that are checked against others.

use super::{
    Field, Kind,
    number::{self, Number, Unit},
};
use crate::{
    Alignment, Error,
    error::refuse,
    limits::BLOCK_SIZE,
    record::{Record, Value},
    syntax::tree::Node,
    tally::Tally,
};
use alloc::{string::ToString, vec::Vec};
use core::fmt::{self, Display};

/// The alignment, which the sizes after it must respect.
pub struct Step;

impl Kind<Alignment> for Step {
    fn read(&self, field: Field, tally: &mut Tally) -> Result<Alignment, Error> {
        let step = match field.text().and_then(|text| number::parse(text, Unit::Bytes)) {
            Some(16) => Alignment::Sixteen,
            Some(8) => Alignment::Eight,
            _ => return field.refuse(format_args!("16 or 8")),
        };
        tally.eight_byte_steps = step == Alignment::Eight;
        Ok(step)
    }

    fn write<'a>(&self, step: &'a Alignment) -> Value<'a> {
        Value::Word(step.bytes().to_string())
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        serde_json::json!({"enum": [16, 8]})
    }
}

/// The size of a class.
pub struct Class;

impl Kind<u32> for Class {
    fn read(&self, field: Field, tally: &mut Tally) -> Result<u32, Error> {
        let size = Number(Unit::Bytes, BLOCK_SIZE).read(field, tally)?;
        tally.add_class(size, field.node.line).map(|()| size)
    }

    fn write<'a>(&self, size: &'a u32) -> Value<'a> {
        Value::Word(size.to_string())
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        let mut schema = Number(Unit::Bytes, BLOCK_SIZE).schema();
        schema["multipleOf"] = 8.into();
        schema
    }
}

/// Classes in any order. They are read before any pool, so the tally holds just them.
pub struct Classes;

impl Kind<Vec<u32>> for Classes {
    fn read(&self, field: Field, tally: &mut Tally) -> Result<Vec<u32>, Error> {
        for node in items(field, "[16, 48, 80]")? {
            Class.read(Field { node, ..field }, tally)?;
        }
        Ok(tally.classes().to_vec())
    }

    fn write<'a>(&self, sizes: &'a Vec<u32>) -> Value<'a> {
        Value::List(sizes.iter().map(|size| Class.write(size)).collect())
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        serde_json::json!({"type": "array", "items": Class.schema()})
    }
}

/// A mapping inside another.
pub struct Nested;

impl<R: Record> Kind<R> for Nested {
    fn read(&self, field: Field, tally: &mut Tally) -> Result<R, Error> {
        R::read(field.node, tally)
    }

    fn write<'a>(&self, record: &'a R) -> Value<'a> {
        Value::Mapping(record.entries(false))
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        R::schema()
    }
}

/// At most this many mappings.
pub struct List(pub usize);

impl<R: Record> Kind<Vec<R>> for List {
    fn read(&self, field: Field, tally: &mut Tally) -> Result<Vec<R>, Error> {
        let items = items(field, fmt::from_fn(|f| write!(f, "[{{{}}}]", R::EXAMPLE)))?;
        if let Some(extra) = items.clone().nth(self.0) {
            refuse!(extra.line, "`{}` has more than {} entries; remove the rarest", field.key, self.0);
        }
        let mut records = Vec::with_capacity(items.clone().count());
        for item in items {
            records.push(R::read(item, tally)?);
        }
        Ok(records)
    }

    fn write<'a>(&self, records: &'a Vec<R>) -> Value<'a> {
        Value::List(records.iter().map(|record| Nested.write(record)).collect())
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        serde_json::json!({"type": "array", "maxItems": self.0, "items": R::schema()})
    }
}

/// A null counts as an empty list, which is what is left when every entry is commented out.
fn items<'a>(field: Field<'a>, example: impl Display) -> Result<impl Iterator<Item = Node<'a>> + Clone, Error> {
    let items = field.node.items();
    if items.is_none() && !field.node.is_null() {
        return field.refuse(format_args!("a list, such as {example}"));
    }
    Ok(items.into_iter().flatten())
}
