//! From a profile and a goal to a config.
