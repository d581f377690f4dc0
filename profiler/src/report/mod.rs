//! Profiles and trial results, laid out for people and for other tools.
