//! The reader. It runs before `main` in other people's processes, so it never panics, its stack does not grow with the
//! input, and `limits` bounds its time and memory.

use crate::{
    Config, Error,
    error::{excerpt, refuse},
    kinds::number,
    limits::VERSION,
    record::Record,
    syntax::{encoding, subset, tree::Node, yaml},
    tally::Tally,
};

/// Reads a config from a file's bytes.
pub fn parse(bytes: &[u8]) -> Result<Config, Error> {
    let text = encoding::decode(bytes)?;
    yaml::limit_punctuation(&text)?;
    let tree = subset::build(&text).map_or_else(|| yaml::build(&text), Ok)?;
    let Some(root) = tree.root() else { refuse!(1, "the file is empty; write at least `version: {VERSION}`") };
    // A newer file's keys may be unknown here, so its version is judged first.
    let version = root.pairs().and_then(|mut pairs| pairs.find(|(key, _)| key.text() == Some("version")));
    if let Some((key, value)) = version {
        check_version(key.line, value)?;
    }
    let config = Config::read(root, &mut Tally::default())?;
    if version.is_none() {
        let end = encoding::last_line(text.trim_end());
        refuse!(end, "`version` is missing; add `version: {VERSION}`, or copy the file again if it was cut off");
    }
    Ok(config)
}

fn check_version(line: u32, value: Node) -> Result<(), Error> {
    let text = value.text().unwrap_or("...");
    match number::parse(text, number::Unit::Count) {
        Some(version) if version > VERSION.into() => refuse!(
            line,
            "version {version} is newer than this heapfit, which reads version {VERSION}; upgrade heapfit, or run \
             `heapfit tune` again"
        ),
        Some(1..) => Ok(()),
        _ => refuse!(line, "{} is no version; write `version: {VERSION}`", excerpt(text)),
    }
}
