//! The `chorex` command.

fn main() {}
