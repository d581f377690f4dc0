//! Timed runs of a command under several allocators.
