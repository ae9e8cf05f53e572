//! Times chorex against hand-written tasks on `tokio::sync::mpsc::channel(64)`.
//!
//! `cargo run --release --example speed` prints `NAME ours_ns baseline_ns ratio` for each case.
//! The times are per message, and for `start` per run. Arguments select groups: `tokio`, `races`,
//! `families` and `parts`. The baseline of `parts` is a run of chorex.

mod by_hand;
mod families;
mod family_networks;
mod in_memory;
mod measure;
mod networks;
mod parts;
mod races;
mod racing_by_hand;
mod racing_networks;

fn main() {
    if cfg!(debug_assertions) {
        eprintln!("warning: this build is not optimised; add --release");
    }
    measure::run_groups(&[
        ("tokio", in_memory::compare_with_tokio),
        ("races", races::compare_with_tokio),
        ("families", families::compare_all),
        ("parts", parts::compare_with_runs),
    ]);
}
