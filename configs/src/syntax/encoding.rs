//! From a file's bytes to its text.

use crate::{Error, error::refuse, limits::MAX_FILE_BYTES};
use alloc::{borrow::Cow, string::String};

/// Tells UTF-8, UTF-16 and UTF-32 apart as YAML does: by a byte-order mark, or by the zeros in the first character.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    if bytes.len() > MAX_FILE_BYTES {
        refuse!(1, "the file is larger than {} KiB; check that it is a config, and shorten it", MAX_FILE_BYTES >> 10);
    }
    let text = match bytes {
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes)?.into(),
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?.into(),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?.into(),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?.into(),
        _ => str::from_utf8(bytes).map_or_else(|_| with_latin1(bytes).into(), Cow::Borrowed),
    };
    // The YAML parser would take a zero for the end of the file.
    if text.contains('\0')
        && let Some((before, _)) = text.split_once('\0')
    {
        refuse!(last_line(before), "the file holds a zero byte, so it is damaged or no YAML; name a config in text");
    }
    Ok(text.contains('\\').then(|| join_surrogates(&text)).flatten().map_or(text, Cow::Owned))
}

/// JSON escapes a character above U+FFFF in two halves, as `\ud83d\ude00`, which the YAML parser refuses. `None` when
/// the text has no such pair.
fn join_surrogates(text: &str) -> Option<String> {
    let (mut joined, mut copied) = (String::new(), 0);
    for (at, _) in text.match_indices('\\') {
        let half = |at: usize| u16::from_str_radix(text.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
        let pair = half(at).zip(half(at + 6)).and_then(|(high, low)| char::decode_utf16([high, low]).next()?.ok());
        if let Some(c) = pair.filter(|c| c.len_utf16() == 2) {
            joined.push_str(text.get(copied..at)?);
            joined.push(c);
            copied = at + 12;
        }
    }
    (copied > 0).then(|| joined + text.get(copied..).unwrap_or_default())
}

/// The number of the line on which `text` ends.
pub fn last_line(text: &str) -> u32 {
    text.bytes().filter(|&byte| byte == b'\n').count() as u32 + 1
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (units, rest) = bytes.as_chunks();
    whole(char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Error> {
    let (units, rest) = bytes.as_chunks();
    whole(units.iter().copied().map(unit).map(char::from_u32), rest)
}

fn whole(characters: impl Iterator<Item = Option<char>>, rest: &[u8]) -> Result<String, Error> {
    let text: String = characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    if !rest.is_empty() {
        refuse!(last_line(&text), "the file is cut off inside a character; copy it again");
    }
    Ok(text)
}

/// Bytes that are not UTF-8 count as Latin-1. They can stand only in comments and names, so a wrong guess of the code
/// page changes no setting.
fn with_latin1(bytes: &[u8]) -> String {
    let latin1 = |&byte: &u8| if byte < 0xa0 { char::REPLACEMENT_CHARACTER } else { char::from(byte) };
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(latin1));
    }
    text
}
