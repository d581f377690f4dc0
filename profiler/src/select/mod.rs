//! Choosing an allocator at launch from saved results.
