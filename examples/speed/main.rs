//! Times chorex against hand-written tasks on `tokio::sync::mpsc::channel(64)`.
//!
//! `cargo run --release --example speed` prints `NAME ours_ns baseline_ns ratio` for each case.
//! The times are per message, and for `start` per run. With `-- races` it times only the races.

mod by_hand;
mod in_memory;
mod measure;
mod networks;
mod races;
mod racing_by_hand;
mod racing_networks;

fn main() {
    if cfg!(debug_assertions) {
        eprintln!("warning: this build is not optimised; add --release");
    }
    if std::env::args().nth(1).is_none_or(|group| group != "races") {
        in_memory::compare_with_tokio();
    }
    races::compare_with_tokio();
}
