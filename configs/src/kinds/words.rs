//! Choices, flags, text and build ids.

use super::{Field, Kind};
use crate::{
    Error,
    error::one_of,
    limits::{MAX_BUILD_ID_BYTES, MAX_MODULE_BYTES, MAX_WHY_BYTES},
    record::Value,
    tally::Tally,
};
use alloc::{string::String, vec::Vec};

/// One of a few words, in any case and with `-` for `_`.
pub struct Choice<T: 'static>(pub &'static [(&'static str, T)]);

pub const FLAG: Choice<bool> = Choice(&[("true", true), ("false", false)]);

/// YAML 1.1 takes these for the same value, so a tool that rewrites a config may exchange them.
const SYNONYMS: [[&str; 3]; 2] = [["true", "yes", "on"], ["false", "no", "off"]];

impl<T: Copy + PartialEq> Kind<T> for Choice<T> {
    fn read(&self, field: Field, _: &mut Tally) -> Result<T, Error> {
        match self.0.iter().find(|(name, _)| field.text().is_some_and(|text| means(text, name))) {
            Some(&(_, value)) => Ok(value),
            None => field.refuse(format_args!("{}", one_of(self.0.iter().map(|(name, _)| *name)))),
        }
    }

    fn write<'a>(&self, value: &'a T) -> Value<'a> {
        Value::Word(self.0.iter().filter(|(_, other)| other == value).map(|(name, _)| *name).collect())
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        let typed = |name: &str| serde_json::from_str(name).unwrap_or_else(|_| serde_json::Value::from(name));
        serde_json::json!({"enum": self.0.iter().map(|(name, _)| typed(name)).collect::<Vec<_>>()})
    }
}

fn means(text: &str, name: &str) -> bool {
    let fold = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() };
    let is = |name: &str| text.trim().bytes().map(fold).eq(name.bytes());
    is(name) || SYNONYMS.iter().any(|words| words.contains(&name) && words.iter().any(|word| is(word)))
}

/// Free text. The writer shortens what the reader would refuse.
pub struct Why;

impl Kind<String> for Why {
    fn read(&self, field: Field, _: &mut Tally) -> Result<String, Error> {
        match field.text() {
            Some(text) if text.len() <= MAX_WHY_BYTES => Ok(text.into()),
            _ => field.refuse(format_args!("text of at most {MAX_WHY_BYTES} bytes, in quotes")),
        }
    }

    fn write<'a>(&self, text: &'a String) -> Value<'a> {
        Value::Text(&text[..text.floor_char_boundary(MAX_WHY_BYTES)])
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        serde_json::json!({"type": "string", "maxLength": MAX_WHY_BYTES})
    }
}

pub struct FileName;

impl Kind<String> for FileName {
    fn read(&self, field: Field, _: &mut Tally) -> Result<String, Error> {
        match field.text() {
            Some(name) if (1..=MAX_MODULE_BYTES).contains(&name.len()) && !name.contains(['/', '\0']) => {
                Ok(name.into())
            }
            _ => field.refuse(format_args!("a file's name without its folder, such as libxml2.so.2")),
        }
    }

    fn write<'a>(&self, name: &'a String) -> Value<'a> {
        Value::Text(name)
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        serde_json::json!({"type": "string", "maxLength": MAX_MODULE_BYTES, "pattern": "^[^/]+$"})
    }
}

/// Hexadecimal digits, read as written even where YAML would see a number, as in `12345678` or `1234e567`.
pub struct BuildId;

impl Kind<Vec<u8>> for BuildId {
    fn read(&self, field: Field, _: &mut Tally) -> Result<Vec<u8>, Error> {
        if field.node.is_null() {
            return Ok(Vec::new());
        }
        let digit = |digit: u8| char::from(digit).to_digit(16);
        let bytes = field.text().and_then(|text| match text.as_bytes().as_chunks() {
            (pairs, []) if pairs.len() <= MAX_BUILD_ID_BYTES => {
                pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
            }
            _ => None,
        });
        bytes.map_or_else(
            || field.refuse(format_args!("up to {MAX_BUILD_ID_BYTES} pairs of hex digits, as `readelf -n` shows them")),
            Ok,
        )
    }

    fn write<'a>(&self, id: &'a Vec<u8>) -> Value<'a> {
        Value::BuildId(id)
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        let pattern = alloc::format!("^([0-9A-Fa-f]{{2}}){{0,{MAX_BUILD_ID_BYTES}}}$");
        serde_json::json!({"type": ["string", "number"], "pattern": pattern, "$comment": "hex digits"})
    }
}
