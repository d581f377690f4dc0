//! Names and stacks for addresses.
