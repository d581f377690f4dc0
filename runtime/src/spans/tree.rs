//! An ordered set of free spans: a treap through their descriptors, in which each node knows the largest span below it.

use super::span::SpanRef;

type Link = Option<SpanRef>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    ByAddress,
    BySize,
}

impl Order {
    fn key(self, span: SpanRef) -> (usize, usize) {
        (if self == Self::BySize { span.bytes() } else { 0 }, span.start())
    }
}

pub struct Tree {
    root: Link,
    order: Order,
}

impl Tree {
    pub fn new(order: Order) -> Self {
        Self { root: None, order }
    }

    pub fn largest(&self) -> usize {
        largest(self.root)
    }

    pub fn insert(&mut self, span: SpanRef) {
        self.root = Some(self.insert_below(self.root, span));
    }

    pub fn remove(&mut self, span: SpanRef) {
        self.root = self.remove_below(self.root, span);
    }

    /// The first span in the tree's order with at least `bytes`.
    pub fn first_with(&self, bytes: usize) -> Link {
        first_with(self.root, bytes)
    }

    /// The same among the spans from `address` up, in a tree that is ordered by address.
    pub fn first_from(&self, address: usize, bytes: usize) -> Link {
        first_from(self.root, address, bytes)
    }

    /// The first span with at least `bytes` that `suits`, among the first `tries` of them.
    pub fn find(&self, bytes: usize, mut tries: usize, suits: impl Fn(SpanRef) -> bool) -> Link {
        fn walk(link: Link, bytes: usize, tries: &mut usize, suits: &impl Fn(SpanRef) -> bool) -> Link {
            let node = link.filter(|node| node.largest.get() >= bytes && *tries > 0)?;
            walk(node.before.get(), bytes, tries, suits).or_else(|| {
                *tries = tries.saturating_sub((node.bytes() >= bytes).into());
                if suits(node) { Some(node) } else { walk(node.after.get(), bytes, tries, suits) }
            })
        }
        walk(self.root, bytes, &mut tries, &suits)
    }

    /// The last span that starts at `address` or below, in a tree that is ordered by address.
    pub fn last_until(&self, address: usize) -> Link {
        let path = core::iter::successors(self.root, |node| {
            if node.start() <= address { node.after.get() } else { node.before.get() }
        });
        path.filter(|node| node.start() <= address).last()
    }

    pub fn for_each(&self, visit: &mut impl FnMut(SpanRef)) {
        fn walk(link: Link, visit: &mut impl FnMut(SpanRef)) {
            if let Some(node) = link {
                walk(node.before.get(), visit);
                visit(node);
                walk(node.after.get(), visit);
            }
        }
        walk(self.root, visit);
    }

    fn insert_below(&self, link: Link, span: SpanRef) -> SpanRef {
        match link {
            Some(node) if priority(node) > priority(span) => {
                let side = if self.order.key(span) < self.order.key(node) { &node.before } else { &node.after };
                side.set(Some(self.insert_below(side.get(), span)));
                updated(node)
            }
            _ => {
                let (before, after) = self.split(link, span);
                span.before.set(before);
                span.after.set(after);
                updated(span)
            }
        }
    }

    fn remove_below(&self, link: Link, span: SpanRef) -> Link {
        let node = link?;
        if core::ptr::eq(node, span) {
            return join(node.before.get(), node.after.get());
        }
        let side = if self.order.key(span) < self.order.key(node) { &node.before } else { &node.after };
        side.set(self.remove_below(side.get(), span));
        Some(updated(node))
    }

    /// The nodes before `pivot`, and those after it.
    fn split(&self, link: Link, pivot: SpanRef) -> (Link, Link) {
        let Some(node) = link else { return (None, None) };
        if self.order.key(node) < self.order.key(pivot) {
            let (before, after) = self.split(node.after.get(), pivot);
            node.after.set(before);
            (Some(updated(node)), after)
        } else {
            let (before, after) = self.split(node.before.get(), pivot);
            node.before.set(after);
            (before, Some(updated(node)))
        }
    }

    #[cfg(any(test, feature = "validate"))]
    pub fn validate(&self) {
        let mut previous = None;
        self.for_each(&mut |node| {
            assert!(previous < Some(self.order.key(node)), "the tree is in order");
            previous = Some(self.order.key(node));
            let below = largest(node.before.get()).max(largest(node.after.get()));
            assert_eq!(node.largest.get(), node.bytes().max(below), "a node knows the largest span below it");
        });
    }
}

fn join(before: Link, after: Link) -> Link {
    let (Some(left), Some(right)) = (before, after) else { return before.or(after) };
    if priority(left) > priority(right) {
        left.after.set(join(left.after.get(), after));
        Some(updated(left))
    } else {
        right.before.set(join(before, right.before.get()));
        Some(updated(right))
    }
}

fn first_with(link: Link, bytes: usize) -> Link {
    let mut node = link.filter(|node| node.largest.get() >= bytes)?;
    loop {
        node = match node.before.get() {
            Some(before) if before.largest.get() >= bytes => before,
            _ if node.bytes() >= bytes => return Some(node),
            _ => node.after.get()?,
        };
    }
}

fn first_from(link: Link, address: usize, bytes: usize) -> Link {
    let node = link.filter(|node| node.largest.get() >= bytes)?;
    if node.start() < address {
        return first_from(node.after.get(), address, bytes);
    }
    first_from(node.before.get(), address, bytes)
        .or((node.bytes() >= bytes).then_some(node))
        .or_else(|| first_with(node.after.get(), bytes))
}

fn largest(link: Link) -> usize {
    link.map_or(0, |node| node.largest.get())
}

fn updated(node: SpanRef) -> SpanRef {
    node.largest.set(node.bytes().max(largest(node.before.get())).max(largest(node.after.get())));
    node
}

/// A hash of the span's start, which keeps the tree shallow whatever order spans come in. What `find` gives depends on the
/// tree's shape, so a replay would not repeat if this were the descriptor's address.
fn priority(span: SpanRef) -> usize {
    let mixed = span.start().wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93)
}
