//! End-to-end tests: ship.
