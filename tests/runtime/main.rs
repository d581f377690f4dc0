//! End-to-end tests: runtime.
