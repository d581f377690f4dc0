//! Matches a mapping's keys with the known ones.

use crate::{
    Error,
    error::{excerpt, one_of, refuse},
    limits::MAX_MERGES,
    record::Record,
    syntax::tree::Node,
};
use alloc::vec::Vec;

/// The name of the record that has this key, if any has.
type PlaceOf = fn(&str) -> Option<&'static str>;

/// Fills each slot with the value of the key at its place in `R::KEYS`. As in YAML's merges, a mapping's own keys win
/// over those that `<<` brings in, and earlier merges over later ones.
pub fn sort_into<'a, R: Record>(
    mapping: Node<'a>,
    slots: &mut [Option<Node<'a>>],
    place_of: PlaceOf,
) -> Result<(), Error> {
    let (mut next, mut waiting, mut merges) = (Some(mapping), Vec::new(), 0);
    while let Some(source) = next {
        let Some(pairs) = source.pairs() else {
            refuse!(source.line, "{} must be a mapping; write keys and values, as in `{}`", R::NAME, R::EXAMPLE);
        };
        let (mut seen, mut merged) = (0u64, None);
        for (key, value) in pairs {
            let Some(name) = key.text() else { refuse!(key.line, "a key must be a word; check the brackets") };
            let repeated = if name == "<<" {
                merged.replace(value).is_some()
            } else {
                let Some((place, (_, slot))) = R::KEYS.iter().zip(&mut *slots).enumerate().find(|(_, k)| *k.0 == name)
                else {
                    return Err(unknown(key.line, name, R::NAME, R::KEYS, place_of));
                };
                slot.get_or_insert(value);
                let repeated = seen >> place & 1 == 1;
                seen |= 1 << place;
                repeated
            };
            if repeated {
                refuse!(key.line, "`{name}` stands twice in {}; remove one", R::NAME);
            }
        }
        if let Some(merged) = merged {
            let first = waiting.len();
            match merged.items() {
                Some(items) => waiting.extend(items.take(MAX_MERGES + 1)),
                None => waiting.push(merged),
            }
            merges += waiting.len() - first;
            waiting.get_mut(first..).unwrap_or_default().reverse();
            if merges > MAX_MERGES {
                refuse!(mapping.line, "`<<` merges more than {MAX_MERGES} mappings into one; write some keys out");
            }
        }
        next = waiting.pop();
    }
    Ok(())
}

#[cold]
fn unknown(line: u32, name: &str, record: &str, known: &[&str], place_of: PlaceOf) -> Error {
    let shown = excerpt(name);
    let error = |remedy| Error::new(line, format_args!("unknown key {shown} in {record}; {remedy}"));
    if let Some(place) = place_of(name) {
        return error(alloc::format!("it belongs in {place}, so check the indentation"));
    }
    match nearest(name, known) {
        Some(key) => error(alloc::format!("did you mean `{key}`?")),
        None => error(alloc::format!("remove it, or use {}", one_of(known.iter().copied()))),
    }
}

/// The known key that `name` is most likely a slip for.
fn nearest<'a>(name: &str, known: &[&'a str]) -> Option<&'a str> {
    let name = name.get(..name.floor_char_boundary(64))?.to_ascii_lowercase();
    let close = |key: &&'a str| {
        let distance = edit_distance(name.as_bytes(), key.as_bytes());
        let part = name.len() > 3 && (key.contains(&name) || name.contains(key));
        (part || distance <= key.len().div_ceil(3).max(2)).then_some((distance, *key))
    };
    known.iter().filter_map(close).min().map(|(_, key)| key)
}

/// Levenshtein's distance.
fn edit_distance(from: &[u8], to: &[u8]) -> usize {
    let mut row: Vec<usize> = (1..=to.len()).collect();
    for (done, a) in from.iter().enumerate() {
        let (mut diagonal, mut left) = (done, done + 1);
        for (above, b) in row.iter_mut().zip(to) {
            left = (diagonal + usize::from(a != b)).min(left + 1).min(*above + 1);
            diagonal = core::mem::replace(above, left);
        }
    }
    row.last().copied().unwrap_or(from.len())
}
