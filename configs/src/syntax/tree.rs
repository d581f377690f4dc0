//! A file's YAML nodes. An alias points at its anchor's node and copies nothing.

use alloc::{borrow::Cow, vec::Vec};

/// Nodes in the file's order: a collection is followed by all that it holds.
#[derive(Default)]
pub struct Tree<'a> {
    pub(super) entries: Vec<Entry>,
    /// What scalars point into.
    pub(super) texts: Cow<'a, str>,
}

pub(super) struct Entry {
    pub line: u32,
    pub shape: Shape,
}

#[derive(Clone, Copy)]
pub(super) enum Shape {
    Scalar {
        start: u32,
        end: u32,
        plain: bool,
    },
    /// `end` is the index after the last node inside.
    Collection {
        end: u32,
        mapping: bool,
    },
    Alias {
        target: u32,
    },
}

#[derive(Clone, Copy)]
pub struct Node<'a> {
    tree: &'a Tree<'a>,
    index: u32,
    shape: Shape,
    /// For an alias, the line of the alias.
    pub line: u32,
}

impl Tree<'_> {
    /// `None` when the file holds only comments.
    pub fn root(&self) -> Option<Node<'_>> {
        self.node(0)
    }

    /// Ends the collection at `index` with the last node so far.
    pub(super) fn close(&mut self, index: u32) {
        let length = self.entries.len() as u32;
        if let Some(Entry { shape: Shape::Collection { end, .. }, .. }) = self.entries.get_mut(index as usize) {
            *end = length;
        }
    }

    pub(super) fn node(&self, index: u32) -> Option<Node<'_>> {
        let entry = self.entries.get(index as usize)?;
        let index = if let Shape::Alias { target } = entry.shape { target } else { index };
        Some(Node { tree: self, index, shape: self.entries.get(index as usize)?.shape, line: entry.line })
    }
}

impl<'a> Node<'a> {
    /// A scalar as it was written, whatever type YAML would give it.
    pub fn text(self) -> Option<&'a str> {
        let Shape::Scalar { start, end, .. } = self.shape else { return None };
        self.tree.texts.get(start as usize..end as usize)
    }

    pub fn is_null(self) -> bool {
        matches!(self.shape, Shape::Scalar { plain: true, .. })
            && matches!(self.text(), Some("" | "~" | "null" | "Null" | "NULL"))
    }

    pub fn items(self) -> Option<impl Iterator<Item = Self> + Clone> {
        self.children(false)
    }

    pub fn pairs(self) -> Option<impl Iterator<Item = (Self, Self)>> {
        let mut children = self.children(true)?;
        Some(core::iter::from_fn(move || Some((children.next()?, children.next()?))))
    }

    fn children(self, of_mapping: bool) -> Option<impl Iterator<Item = Self> + Clone> {
        let Shape::Collection { end, mapping } = self.shape else { return None };
        let mut next = self.index + 1;
        (mapping == of_mapping).then_some(core::iter::from_fn(move || {
            let index = Some(next).filter(|&index| index < end)?;
            next = match self.tree.entries.get(index as usize)?.shape {
                Shape::Collection { end, .. } => end.max(index + 1),
                _ => index + 1,
            };
            self.tree.node(index)
        }))
    }
}
