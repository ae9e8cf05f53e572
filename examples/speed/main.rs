//! Times chorex against hand-written tasks on `tokio::sync::mpsc::channel(64)`.
//!
//! `cargo run --release --example speed` prints `NAME ours_ns baseline_ns ratio` for each case.
//! The times are per message, and for `start` per run.

mod by_hand;
mod in_memory;
mod measure;
mod networks;

fn main() {
    if cfg!(debug_assertions) {
        eprintln!("warning: this build is not optimised; add --release");
    }
    in_memory::compare_with_tokio();
}
