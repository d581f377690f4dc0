//! The back end that records from inside the program.
