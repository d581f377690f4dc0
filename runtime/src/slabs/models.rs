//! Model checks of the protocols between threads.
