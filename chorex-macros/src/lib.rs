//! The procedural macros of chorex.
