//! The reader. It runs before `main` in other people's processes, so it never panics, its stack does not grow with the
//! input, and `limits` bounds its time and memory.

mod encoding;
pub mod mapping;
mod tidy;
pub mod tree;
mod yaml;

use crate::{
    Config, Error, Pool,
    error::{excerpt, refuse},
    keys::Record,
    kinds::number,
    limits::{MAX_CLASSES, MAX_SITES, VERSION},
};
use alloc::vec::Vec;
use tree::Node;

/// Reads a config from a file's bytes.
pub fn parse(bytes: &[u8]) -> Result<Config, Error> {
    let text = encoding::decode(bytes)?;
    yaml::limit_punctuation(&text)?;
    let tree = tidy::build(&text).map_or_else(|| yaml::build(&text), Ok)?;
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

/// What the keys read so far mean for the later ones.
#[derive(Default)]
pub struct Tally {
    pub eight_byte_steps: bool,
    /// Ascending and distinct.
    classes: Vec<u32>,
    /// The size and line of each pool without sites.
    class_pools: Vec<(u32, u32)>,
    sites: usize,
}

impl Tally {
    pub fn add_class(&mut self, size: u32, line: u32) -> Result<(), Error> {
        let step = if self.eight_byte_steps { 8 } else { 16 };
        if !size.is_multiple_of(step) {
            refuse!(
                line,
                "size {size} is not a multiple of the alignment, {step}; use {}",
                size.next_multiple_of(step)
            );
        }
        if let Err(place) = self.classes.binary_search(&size) {
            if self.classes.len() == MAX_CLASSES {
                refuse!(line, "`size_classes` and `pools` name more than {MAX_CLASSES} sizes; remove the rarest");
            }
            self.classes.insert(place, size);
        }
        Ok(())
    }

    pub fn classes(&self) -> &[u32] {
        &self.classes
    }

    pub fn add_pool(&mut self, pool: &Pool, line: u32) -> Result<(), Error> {
        let size = pool.size;
        if let Some(slab_size) = pool.slab_size.filter(|&slab_size| slab_size < size) {
            refuse!(line, "this pool's `slab_size`, {slab_size}, cannot hold one block of {size} bytes; raise it");
        }
        if pool.sites.is_empty() {
            if let Some((_, first)) = self.class_pools.iter().find(|&&(other, _)| other == size) {
                refuse!(line, "the pool on line {first} also has size {size} and no sites; merge them, or add `sites`");
            }
            self.class_pools.push((size, line));
        }
        Ok(())
    }

    pub fn add_site(&mut self, line: u32) -> Result<(), Error> {
        self.sites += 1;
        if self.sites > MAX_SITES {
            refuse!(line, "the config has more than {MAX_SITES} sites; remove the rarest");
        }
        Ok(())
    }
}
