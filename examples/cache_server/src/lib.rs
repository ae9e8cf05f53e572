//! A cache that `redis-cli` and `redis-benchmark` can talk to.
//!
//! Start with [`server`], which has all the concurrency. [`by_hand`] does the same job on tokio's
//! channels, for the benchmark. The rest is plain Rust that both share.

pub mod by_hand;
mod channels;
mod client;
mod codec;
mod command;
mod data;
mod keys;
pub mod program;
pub mod server;

pub use client::{Client, GRACE, MAX_BACKLOG, Socket};
pub use codec::{MAX_COMMAND, MAX_WORDS};
