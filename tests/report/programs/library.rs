//! Three functions that allocate only through the standard library.
use std::{collections::BTreeMap, hint::black_box};

#[inline(never)]
fn print_labels() -> Vec<String> {
    black_box((0..9000).map(|shelf| format!("shelf {shelf}")).collect())
}

#[inline(never)]
fn sort_books(labels: &[String]) -> BTreeMap<String, usize> {
    black_box(labels.iter().cloned().zip(0..).collect())
}

#[inline(never)]
fn count_loans() -> usize {
    (0..8000).map(|day| black_box(vec![0u8; 1 + day % 90]).len()).sum()
}

fn main() {
    println!("{} {}", sort_books(&print_labels()).len(), count_loans());
}
