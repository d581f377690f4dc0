//! From any YAML to a tree, through saphyr-parser and without recursion.

use super::{
    encoding::last_line,
    tree::{Entry, Shape, Tree},
};
use crate::{
    Error,
    error::refuse,
    limits::{MAX_NESTING, MAX_NODES, MAX_PUNCTUATION},
};
use alloc::vec::Vec;
use saphyr_parser::{Event, Parser, ScalarStyle, ScanError};

#[inline(never)]
pub fn build(text: &str) -> Result<Tree<'static>, Error> {
    let text = text.trim_start_matches('\u{feff}');
    let mut tree = Tree::default();
    let mut open = Vec::new();
    // The parser numbers anchors from 1, in the file's order.
    let mut anchors = Vec::new();
    let mut later_document = false;
    // This input makes the parser reserve 32 bytes for a scalar; the one for strings makes it reserve 160.
    for event in Parser::new_from_iter(text.chars()) {
        let (event, span) = event.map_err(|error| explain(&error, text))?;
        let (line, index) = (span.start.line() as u32, tree.entries.len() as u32);
        let mapping = matches!(event, Event::MappingStart(..));
        let (shape, anchor, tag) = match event {
            Event::Scalar(value, ScalarStyle::Plain, 0, None) if value.is_empty() && open.is_empty() => continue,
            Event::Scalar(value, style, anchor, tag) => {
                let start = tree.texts.len() as u32;
                tree.texts.to_mut().push_str(&value);
                let plain = style == ScalarStyle::Plain && tag.as_ref().is_none_or(|tag| tag.suffix != "str");
                (Shape::Scalar { start, end: tree.texts.len() as u32, plain }, anchor, tag)
            }
            Event::SequenceStart(anchor, tag) | Event::MappingStart(anchor, tag) => {
                open.push(index);
                (Shape::Collection { end: 0, mapping }, anchor, tag)
            }
            Event::SequenceEnd | Event::MappingEnd => {
                if let Some(start) = open.pop() {
                    tree.close(start);
                }
                continue;
            }
            Event::Alias(anchor) => match anchors.get(anchor.wrapping_sub(1)) {
                Some(&target) if !open.contains(&target) => (Shape::Alias { target }, 0, None),
                _ => refuse!(line, "an alias stands inside its own anchor; write the value out"),
            },
            Event::DocumentStart(_) => {
                later_document = index > 0;
                continue;
            }
            Event::Nothing | Event::StreamStart | Event::StreamEnd | Event::DocumentEnd => continue,
        };
        if later_document {
            refuse!(line, "a second YAML document starts here; keep one config in a file");
        }
        if tag.is_some_and(|tag| !tag.is_yaml_core_schema()) {
            refuse!(line, "a value starts with `!`, which makes it a YAML tag; remove the tag, or quote the text");
        }
        if open.len() > MAX_NESTING {
            refuse!(line, "lists and mappings are nested more than {MAX_NESTING} deep; check the brackets");
        }
        if tree.entries.len() == MAX_NODES {
            refuse!(line, "the file has more than {MAX_NODES} keys and values; remove pools or sites");
        }
        if anchor != 0 {
            anchors.push(index);
        }
        tree.entries.push(Entry { line, shape });
    }
    let text = text.trim_end();
    let last = tree.node((tree.entries.len() as u32).wrapping_sub(1));
    if last.is_some_and(|node| node.is_null() && node.line == last_line(text)) && text.ends_with(':') {
        refuse!(last_line(text), "the file ends after a key, so it looks cut off; add the value, or copy it again");
    }
    Ok(tree)
}

/// The parser holds all the tokens of a `{...}` or `[...]` before it gives the first, so `MAX_NODES` comes too late to
/// bound its memory.
pub fn limit_punctuation(text: &str) -> Result<(), Error> {
    if text.len() <= MAX_PUNCTUATION {
        return Ok(());
    }
    let marks = text.match_indices([',', ':', '[', ']', '{', '}', '?', '&', '*', '!', '%', '"', '\'', '#']);
    let mut previous = usize::MAX;
    // A row of `#` starts one comment.
    let counts = |&(at, mark): &(usize, &str)| mark != "#" || core::mem::replace(&mut previous, at + 1) != at;
    if let Some((at, _)) = marks.filter(counts).nth(MAX_PUNCTUATION) {
        let line = last_line(text.get(..at).unwrap_or_default());
        refuse!(line, "the file has more than {MAX_PUNCTUATION} punctuation marks; remove pools, sites or comments");
    }
    Ok(())
}

/// The `=`, or the `:` with no space after it, that follows the key at the line's start.
fn misspelt_pair(line: &str) -> Option<char> {
    let line = line.trim_start_matches(['-', ' ']);
    let rest = line.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-');
    match rest.trim_start().as_bytes() {
        _ if rest.len() == line.len() => None,
        [b'=', ..] => Some('='),
        [b':', next, ..] if !next.is_ascii_whitespace() => Some(':'),
        _ => None,
    }
}

/// The parser's complaint, with the remedy that fits it.
#[cold]
fn explain(error: &ScanError, text: &str) -> Error {
    let (cause, end) = (error.info(), last_line(text.trim_end()));
    let line = error.marker().line() as u32;
    let at_end = line > end || error.marker().index() >= text.trim_end().chars().count();
    let nearby = || text.lines().take(line as usize).skip((line as usize).saturating_sub(2)).map(str::trim_ascii);
    let remedy = match cause {
        _ if nearby().any(|line| line.starts_with("```")) => "remove the Markdown fence",
        _ if nearby().any(|line| line.starts_with("//")) => "start comments with `#`",
        _ if nearby().any(|line| line.contains('\u{a0}')) => "replace the no-break spaces with plain ones",
        _ if nearby().any(|line| misspelt_pair(line) == Some('=')) => {
            "write `key: value`, with a colon in place of `=`"
        }
        _ if nearby().any(|line| misspelt_pair(line) == Some(':')) => "put a space after the colon, as in `key: value`",
        _ if cause.starts_with("tab") || cause.ends_with(" tab") => "indent with spaces, not tabs",
        _ if cause.contains("unknown anchor") => "write the value out, or define it with `&name` before `*name`",
        _ if cause.contains("recursion") => "lists and mappings are nested too deep, so check the brackets",
        _ if cause.starts_with("invalid indentation") => "indent this line further than the key that it continues",
        _ if cause.contains("escape") => "write text with backslashes in single quotes",
        _ if at_end || cause.contains("end of stream") => "the file looks cut off, so complete it or copy it again",
        _ if cause.contains("mapping values") => "check the indentation, and quote text that holds `: `",
        _ => "check the indentation, colons, quotes and brackets on this line and the one before",
    };
    // The parser may notice such a pair only on the next line.
    let is_late = remedy.contains("`key: value`") && nearby().nth(1).is_some_and(|own| misspelt_pair(own).is_none());
    Error::new((line - u32::from(is_late)).min(end), format_args!("invalid YAML ({cause}); {remedy}"))
}
