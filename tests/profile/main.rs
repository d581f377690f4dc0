//! End-to-end tests: profile.
