//! The theory, held against the paper, exhaustive search and its own theorems.

mod advice;
mod corpus;
mod diagrams;
mod equivalence;
mod exhaustive;
mod extraction;
mod failures;
mod notation;
mod property;
mod race_verdicts;
mod races;
mod random;
mod random_races;
mod repairs;
mod scale;
mod semantics;
mod structured;
mod theorems;
mod threads;
mod verdicts;

use chorex_core::check::Mode;
use chorex_core::choreography::Choreography;
use chorex_core::network::Network;
use chorex_core::{Options, extract};

fn sp(text: &str) -> Network {
    text.parse().unwrap_or_else(|error| panic!("{error} in\n{text}"))
}

fn cc(text: &str) -> Choreography {
    text.parse().unwrap_or_else(|error| panic!("{error} in\n{text}"))
}

/// Links that hold `capacity` messages. With 0 they are synchronous.
fn with_capacity(capacity: usize) -> Options {
    let mut options = Options::default();
    match capacity {
        0 => options.mode = Mode::Sync,
        _ => options.max_in_flight = capacity,
    }
    options
}

fn extracted(network: &Network, options: &Options) -> Choreography {
    extract(network, options).choreography.expect("it is within the limits")
}

/// `text` on one line, without its comments.
fn flat(text: &impl ToString) -> String {
    let text = text.to_string();
    let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    code.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}
