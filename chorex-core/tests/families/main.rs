//! The proof for every size, held against exhaustive search at small sizes.

mod agreement;
mod exhaustive;
mod forms;
mod limits;
mod programs;
#[allow(dead_code, reason = "the theory's tests use the rest")]
#[path = "../theory/property.rs"]
mod property;
mod random;
mod run;
mod system;
mod traps;
mod unrolling;

use chorex_core::Options;
use chorex_core::families::{Proof, Reason, prove};
use chorex_core::template::Model;

use agreement::{confirm, search_sizes};
use exhaustive::Finding;

fn outline(text: &str) -> Model {
    system::outline(text).unwrap_or_else(|| panic!("not well formed:\n{text}"))
}

/// The proof of `text`, which the search has confirmed at small sizes.
#[track_caller]
fn proved(text: &str) -> Proof {
    let outline = outline(text);
    let proof = prove(&outline, &Options::default())
        .unwrap_or_else(|unproved| panic!("{unproved:?} in\n{text}"));
    assert!(confirm(text, &outline, &proof, (3, 5_000)).is_some(), "no size was searched");
    proof
}

#[track_caller]
fn refused(text: &str, options: &Options) -> Reason {
    prove(&outline(text), options).expect_err("it is proved").reason
}

/// Why `text` is not proved, and the least size at which the search finds that it sticks.
#[track_caller]
fn sticks(text: &str) -> (Reason, usize) {
    let findings = search_sizes(&outline(text), (5, 50_000), &|_, _| 1);
    let Some((sizes, Finding::Unsafe(_))) = findings.last() else { panic!("it does not stick") };
    (refused(text, &Options::default()), sizes[0])
}

/// The names of the ends of each pinned link.
fn pinned(text: &str) -> Vec<String> {
    let (network, links) = (outline(text).network, proved(text).links.into_iter());
    let name = |from, to| format!("{} to {}", network.name(from), network.name(to));
    links.filter(|link| link.is_pinned).map(|link| name(link.from, link.to)).collect()
}
