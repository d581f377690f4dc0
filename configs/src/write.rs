//! The writer: tidy YAML that reads back equal.

use crate::{
    Config,
    error::is_hidden,
    limits::VERSION,
    record::{Record, Value},
};
use alloc::{format, string::String, vec::Vec};
use core::fmt::{self, Display, Formatter, Write};

const WIDTH: usize = 100;
/// Longer build ids are written once, with an anchor.
const SHORT_BUILD_ID: usize = 8;

/// The config as YAML, without the keys that are at their defaults.
impl Display for Config {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let entries = self.entries(false);
        let mut writer = Writer { out: f, anchors: Vec::new() };
        for (key, value) in &entries {
            writer.entry(key, value, 0)?;
        }
        // `version` is required, so with it at the end no shorter part of the file is a valid config.
        writeln!(f, "version: {VERSION}")
    }
}

struct Writer<'a, 'b> {
    out: &'b mut dyn Write,
    anchors: Vec<&'a [u8]>,
}

impl<'a> Writer<'a, '_> {
    /// Pools and growth rules take a line for each key, and their sites a line each.
    fn entry(&mut self, key: &str, value: &Value<'a>, indent: usize) -> fmt::Result {
        write!(self.out, "{key}:")?;
        match value {
            Value::List(items) if matches!(items.first(), Some(Value::Mapping(_))) => {
                self.out.write_char('\n')?;
                items.iter().try_for_each(|item| self.item(item, indent + 2))
            }
            _ => {
                self.out.write_char(' ')?;
                self.inline(value)?;
                self.out.write_char('\n')
            }
        }
    }

    fn item(&mut self, item: &Value<'a>, indent: usize) -> fmt::Result {
        write!(self.out, "{:indent$}- ", "")?;
        match item {
            Value::Mapping(entries) if indent == 2 => {
                entries.iter().enumerate().try_for_each(|(index, (key, value))| {
                    self.out.write_str(if index == 0 { "" } else { "    " })?;
                    self.entry(key, value, indent + 2)
                })
            }
            _ => self.inline(item).and_then(|()| self.out.write_char('\n')),
        }
    }

    fn inline(&mut self, value: &Value<'a>) -> fmt::Result {
        match value {
            Value::Word(word) => self.out.write_str(word),
            Value::Text(text) => self.text(text),
            Value::BuildId(id) => self.build_id(id),
            Value::List(items) => {
                self.out.write_char('[')?;
                let mut column = "size_classes: [".len();
                for (index, item) in items.iter().enumerate() {
                    let width = if let Value::Word(word) = item { word.len() + 2 } else { 0 };
                    column += width;
                    if column > WIDTH {
                        column = 2 + width;
                        self.out.write_str(",\n  ")?;
                    } else if index > 0 {
                        self.out.write_str(", ")?;
                    }
                    self.inline(item)?;
                }
                self.out.write_char(']')
            }
            Value::Mapping(entries) => {
                for (index, (key, value)) in entries.iter().enumerate() {
                    write!(self.out, "{}{key}: ", if index == 0 { "{" } else { ", " })?;
                    self.inline(value)?;
                }
                self.out.write_char('}')
            }
        }
    }

    /// Only a name that no YAML reader takes for anything else goes without quotes.
    fn text(&mut self, text: &str) -> fmt::Result {
        let reserved = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
        if text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._+-".contains(&byte))
            && !reserved.iter().any(|word| word.eq_ignore_ascii_case(text))
        {
            return self.out.write_str(text);
        }
        self.out.write_char('"')?;
        text.chars().try_for_each(|c| match c {
            '"' | '\\' => write!(self.out, "\\{c}"),
            _ if is_hidden(c) => write!(self.out, "\\u{:04x}", u32::from(c)),
            _ => self.out.write_char(c),
        })?;
        self.out.write_char('"')
    }

    /// Always in quotes, since other YAML readers take some build ids for numbers.
    fn build_id(&mut self, id: &'a [u8]) -> fmt::Result {
        if let Some(index) = self.anchors.iter().position(|&known| known == id) {
            return write!(self.out, "*build{}", index + 1);
        }
        if id.len() > SHORT_BUILD_ID {
            self.anchors.push(id);
            write!(self.out, "&build{} ", self.anchors.len())?;
        }
        write!(self.out, "\"{}\"", id.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
    }
}
