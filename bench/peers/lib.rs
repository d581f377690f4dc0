//! Empty: cargo only fetches this package's dependencies.
