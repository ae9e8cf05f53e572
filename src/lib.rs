//! Concurrent and distributed async Rust, checked for deadlock at compile time.
