//! A fast path for the plain YAML that heapfit writes and most people type. The full parser would cost a starting
//! process more than all the rest of the runtime does.
//!
//! It reports no faults. At anything else it gives up, and the full parser takes the file from its start. The fuzzer
//! checks that the two agree.

use super::tree::{Entry, Shape, Tree};
use crate::{error::is_hidden, limits::MAX_NODES};
use alloc::vec::Vec;

const MAX_DEPTH: u8 = 8;
const MAX_ANCHORS: usize = 64;
/// YAML allows no key above 1,024 characters.
const MAX_WORD: usize = 256;

pub fn build(text: &str) -> Option<Tree<'_>> {
    let printable = text.bytes().fold(true, |all, byte| all & (matches!(byte, b' '..=b'~') | (byte == b'\n')));
    if !printable && text.chars().any(|c| c != '\n' && is_hidden(c)) {
        return None;
    }
    let tree = Tree { entries: Vec::with_capacity((text.len() / 8).min(MAX_NODES)), texts: text.into() };
    let mut scan = Scan { bytes: text.as_bytes(), at: 0, line: 1, indent: None, anchors: Vec::new(), tree };
    scan.next_content();
    scan.mapping(0, 0).filter(|()| scan.indent.is_none()).map(|()| scan.tree)
}

struct Scan<'a> {
    bytes: &'a [u8],
    at: usize,
    line: u32,
    /// The column at which this line's content starts. `None` at the end of the file.
    indent: Option<usize>,
    anchors: Vec<(&'a [u8], u32)>,
    tree: Tree<'a>,
}

impl<'a> Scan<'a> {
    /// Lines of `key: value`, or of `key:` with a block below.
    fn mapping(&mut self, indent: usize, depth: u8) -> Option<()> {
        let index = self.open(true, depth).filter(|_| self.indent == Some(indent))?;
        while self.indent == Some(indent) {
            self.key()?;
            if self.end_line().is_none() {
                self.line_value(indent, depth + 1)?;
            } else if self.rest().starts_with(b"- ") {
                self.list(self.indent.filter(|&inner| inner >= indent)?, depth + 1)?;
            } else {
                self.mapping(self.indent.filter(|&inner| inner > indent)?, depth + 1)?;
            }
        }
        self.tree.close(index);
        (self.indent < Some(indent)).then_some(())
    }

    /// Lines of `- value` or `- key: value`.
    fn list(&mut self, indent: usize, depth: u8) -> Option<()> {
        let index = self.open(false, depth)?;
        while self.indent == Some(indent) && self.rest().starts_with(b"- ") {
            self.at += 2;
            if self.rest().iter().find(|&&byte| !in_word(byte)) == Some(&b':') {
                self.indent = Some(indent + 2);
                self.mapping(indent + 2, depth + 1)?;
            } else {
                self.line_value(indent, depth + 1)?;
            }
        }
        self.tree.close(index);
        (self.indent <= Some(indent)).then_some(())
    }

    /// A value that ends its line. Only here may text without quotes hold spaces.
    fn line_value(&mut self, indent: usize, depth: u8) -> Option<()> {
        self.skip(|byte| byte == b' ');
        if self.peek()?.is_ascii_alphanumeric() {
            let start = self.at;
            self.at = start + self.skip(|byte| !matches!(byte, b'\n' | b':' | b'#')).trim_ascii_end().len();
            self.scalar(start, true)?;
        } else {
            self.value(indent, depth)?;
        }
        self.end_line()
    }

    fn value(&mut self, indent: usize, depth: u8) -> Option<()> {
        if self.take(b'*') {
            let name = self.word()?;
            let &(_, target) = self.anchors.iter().rfind(|(anchor, _)| *anchor == name)?;
            return self.push(Shape::Alias { target }).map(drop);
        }
        if self.peek()? == b'[' || self.peek()? == b'{' {
            return self.brackets(indent, depth);
        }
        if self.take(b'&') {
            let name = self.word().filter(|_| self.anchors.len() < MAX_ANCHORS && self.take(b' '))?;
            self.anchors.push((name, self.tree.entries.len() as u32));
        }
        let quoted = self.take(b'"');
        let start = self.at;
        if quoted {
            self.skip(|byte| !matches!(byte, b'"' | b'\\' | b'\n'));
        } else {
            self.word()?;
        }
        self.scalar(start, !quoted).filter(|()| !quoted || self.take(b'"'))
    }

    /// `[a, b]` or `{a: b}`, which may go on after a comma in a line that is indented further than its block.
    fn brackets(&mut self, indent: usize, depth: u8) -> Option<()> {
        let mapping = self.peek()? == b'{';
        let (index, end) = (self.open(mapping, depth)?, if mapping { b'}' } else { b']' });
        self.at += 1;
        while !self.take(end) {
            if mapping {
                self.key().filter(|()| self.take(b' '))?;
            }
            self.value(indent, depth + 1)?;
            if self.peek()? != end {
                self.take(b',').then_some(())?;
                let wraps = self.take(b'\n');
                self.line += u32::from(wraps);
                (self.skip(|byte| byte == b' ').len() > indent || !wraps).then_some(())?;
            }
        }
        self.tree.close(index);
        Some(())
    }

    fn key(&mut self) -> Option<()> {
        let start = self.at;
        self.word()?;
        self.scalar(start, true).filter(|()| self.take(b':') && matches!(self.peek(), Some(b' ' | b'\n')))
    }

    fn word(&mut self) -> Option<&'a [u8]> {
        let word = self.skip(in_word);
        (word.first()?.is_ascii_alphanumeric() && word.len() <= MAX_WORD).then_some(word)
    }

    /// Goes to the next line with content, if at most a comment is left of this one.
    fn end_line(&mut self) -> Option<()> {
        let spaces = self.skip(|byte| byte == b' ');
        let ends = self.peek().is_none_or(|byte| byte == b'\n' || byte == b'#' && !spaces.is_empty());
        ends.then(|| self.next_content())
    }

    fn next_content(&mut self) {
        self.indent = loop {
            let indent = self.skip(|byte| byte == b' ').len();
            match self.peek() {
                None => break None,
                Some(b'#') => _ = self.skip(|byte| byte != b'\n'),
                Some(b'\n') => (self.at, self.line) = (self.at + 1, self.line + 1),
                Some(_) => break Some(indent),
            }
        };
    }

    fn open(&mut self, mapping: bool, depth: u8) -> Option<u32> {
        self.push(Shape::Collection { end: 0, mapping }).filter(|_| depth < MAX_DEPTH)
    }

    fn scalar(&mut self, start: usize, plain: bool) -> Option<()> {
        self.push(Shape::Scalar { start: start as u32, end: self.at as u32, plain }).map(drop)
    }

    fn push(&mut self, shape: Shape) -> Option<u32> {
        let index = self.tree.entries.len();
        (index < MAX_NODES).then(|| self.tree.entries.push(Entry { line: self.line, shape })).map(|()| index as u32)
    }

    fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.at..).unwrap_or_default()
    }

    fn peek(&self) -> Option<u8> {
        self.bytes.get(self.at).copied()
    }

    fn take(&mut self, byte: u8) -> bool {
        let there = self.peek() == Some(byte);
        self.at += usize::from(there);
        there
    }

    fn skip(&mut self, over: impl Fn(u8) -> bool) -> &'a [u8] {
        let skipped = self.rest().split(|&byte| !over(byte)).next().unwrap_or_default();
        self.at += skipped.len();
        skipped
    }
}

fn in_word(byte: u8) -> bool {
    const TABLE: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0);
        while byte < 128 {
            table[byte] = (byte as u8).is_ascii_alphanumeric() || matches!(byte as u8, b'_' | b'.' | b'+' | b'-');
            byte += 1;
        }
        table
    };
    TABLE[usize::from(byte)]
}

#[cfg(test)]
mod tests {
    use alloc::{format, string::ToString, vec::Vec};

    #[test]
    fn it_takes_what_heapfit_writes_and_ships() {
        let typed = include_str!("../../tests/fixtures/version-1.yaml").replace("5f3a09c1", &"5f".repeat(20));
        let mut config = crate::parse(typed.as_bytes()).unwrap();
        config.size_classes = Vec::from_iter((1..100).map(|step| step * 16));
        config.growth[0].sites = config.pools[1].sites.clone();
        for text in [&typed, &format!("# 2 × 3\n\n{config}"), &include_str!("../../default.yaml").to_string()] {
            assert!(super::build(text).is_some(), "{text}");
        }
    }
}
