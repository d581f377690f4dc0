//! The bytes that well-known allocators set aside for a request.

/// With its header.
pub(crate) fn by_glibc(size: u64) -> u64 {
    (size + 8).next_multiple_of(16).max(32)
}

/// jemalloc's and mimalloc's classes: 8, then four for each doubling, 16 bytes apart at least.
pub(crate) fn by_quarters(size: u64) -> u64 {
    if size <= 8 { 8 } else { size.next_multiple_of((size.next_power_of_two() / 8).max(16)) }
}
