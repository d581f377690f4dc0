//! End-to-end tests: select.
