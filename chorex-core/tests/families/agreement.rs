//! On seeded systems, the proof accepts none that sticks, and nearly all of the others.

use std::collections::BTreeMap;

use chorex_core::families::{Proof, Reason, prove};
use chorex_core::graph::UnionFind;
use chorex_core::template::Model;
use chorex_core::{Options, ProcessId};

use crate::exhaustive::{Finding, search};
use crate::property::for_all;
use crate::random;
use crate::run::{End, Run};

const LARGEST_SIZE: usize = 4;
/// The search gives up on a size past this many states. `cargo test` runs it unoptimised.
pub const MOST_STATES: usize = if cfg!(debug_assertions) { 500 } else { 10_000 };
const MOST_IN_FLIGHT: usize = 2;

/// Searches `outline` at each size, the smallest first, until one sticks or is too large. Gives the
/// sizes with what was found.
pub fn search_sizes(
    outline: &Model,
    (largest, most_states): (usize, usize),
    capacity: &dyn Fn(ProcessId, ProcessId) -> usize,
) -> Vec<(Vec<usize>, Finding)> {
    let mut all = vec![Vec::new()];
    for family in &outline.families {
        let with = |sizes: &Vec<usize>| {
            Vec::from_iter((family.least..=largest).map(|size| [sizes, &[size][..]].concat()))
        };
        all = all.iter().flat_map(with).collect();
    }
    all.sort_by_key(|sizes| sizes.iter().sum::<usize>());
    let (mut run, mut findings) = (Run::new(outline), Vec::new());
    let mut counts = Vec::new();
    for sizes in all {
        // A size that is surely too large is not worth starting on.
        let is_hopeless =
            matches!(counts[..], [.., before, last] if last * last / before > most_states * 3 / 2);
        let start = run.start(&sizes, capacity);
        let finding = if is_hopeless && sizes.len() == 1 && sizes[0] > 2 {
            Finding::TooLarge
        } else {
            search(&run, start, most_states)
        };
        findings.push((sizes, finding));
        let Some((_, Finding::Safe { states, .. })) = findings.last() else { break };
        counts.push(*states);
    }
    findings
}

/// Confirms `proof` at its capacities, and with more room where it allows that. Gives the largest
/// size of the first family that was searched in full.
pub fn confirm(
    text: &str,
    outline: &Model,
    proof: &Proof,
    limits: (usize, usize),
) -> Option<usize> {
    let ends: Vec<End> = proof.traffic.used.iter().map(|end| (end.node, end.label)).collect();
    let index = |end: End| {
        ends.iter()
            .position(|&used| used == end)
            .unwrap_or_else(|| panic!("{end:?} is used in\n{text}"))
    };
    let mut classes = UnionFind::new(ends.len());
    for (one, other) in &proof.traffic.agreements {
        classes.join(index((one.node, one.label)), index((other.node, other.label)));
    }
    let (mut searched, mut wants_room) = (None, false);
    // Links in one direction get more than those in the other, since that can matter too.
    for (round, more) in [[0, 0], [1, 2]].into_iter().enumerate() {
        let capacity = |from: ProcessId, to| {
            let link = proof.links.iter().find(|link| (link.from, link.to) == (from, to));
            let more = more[usize::from((from < to) == text.len().is_multiple_of(2))];
            link.map_or(0, |link| link.capacity + if link.is_pinned { 0 } else { more })
        };
        for (sizes, finding) in search_sizes(outline, limits, &capacity) {
            let messages = match finding {
                Finding::Safe { messages, was_held_up, .. } => {
                    wants_room |= was_held_up;
                    messages
                }
                Finding::TooLarge => break,
                Finding::Unsafe(fault) => {
                    panic!("proved, but {fault} at {sizes:?} with {more:?} more room in\n{text}")
                }
            };
            for (send, receive) in messages {
                let [send, receive] =
                    [send, receive.unwrap_or(send)].map(|it| classes.root(index(it)));
                assert_eq!(send, receive, "two ends meet and need not agree in\n{text}");
            }
            if round == 0 {
                searched = searched.max(Some(sizes[0]));
            }
        }
        if !wants_room {
            break;
        }
    }
    searched
}

/// The forms of which there must be safe systems, as the notation spells them.
const FORMS: [&str; 16] = [
    "while(",
    "next(",
    "for(",
    "ready(",
    "get(",
    "f!",
    "f?",
    "close(f)",
    "ended(",
    "timeout",
    "event",
    "[open]",
    "] may_fail",
    "h may_fail",
    "service",
    "g[",
];

#[test]
fn the_proof_agrees_with_exhaustive_search() {
    let (mut options, mut counts) = (Options::default(), BTreeMap::<String, usize>::new());
    options.max_in_flight = MOST_IN_FLIGHT;
    let limits = (LARGEST_SIZE, MOST_STATES);
    for_all(100, |draws| {
        let text = random::system(draws);
        let outline = crate::outline(&text);
        let mut count = |what: &str| *counts.entry(what.to_owned()).or_default() += 1;
        let unproved = match prove(&outline, &options) {
            Err(unproved) => unproved,
            Ok(proof) => {
                count("proved");
                count(&format!(
                    "proved, searched to {:?}",
                    confirm(&text, &outline, &proof, limits)
                ));
                if proof.links.iter().any(|link| link.is_pinned) {
                    count("proved with a pinned link");
                }
                for form in FORMS.iter().filter(|form| text.contains(**form)) {
                    count(&format!("proved with {form}"));
                }
                return;
            }
        };
        // An edit can name a member where none is held.
        if unproved.reason == Reason::UnknownStep {
            return count("not well formed");
        }
        // The largest size that was searched in full, unless one sticks.
        let safe_to = |capacity| {
            let findings = search_sizes(&outline, limits, &|_, _| capacity);
            let is_safe = |finding: &&(_, Finding)| matches!(finding.1, Finding::Safe { .. });
            let largest = findings.iter().filter(is_safe).map(|finding| finding.0[0]).max();
            (!matches!(findings.last(), Some((_, Finding::Unsafe(_))))).then_some(largest)
        };
        match (1..=MOST_IN_FLIGHT).find_map(safe_to) {
            None => count("unsafe"),
            Some(None | Some(0 | 1)) => count("not proved, and too large to search at size 2"),
            Some(Some(size)) => {
                count("not proved, though safe");
                count(&format!("not proved, though safe to {size}"));
                println!("not proved, though safe to {size}, as {}:\n{text}", unproved.reason);
            }
        }
    });
    println!("{counts:#?}");
    let count = |what: &str| counts.get(what).copied().unwrap_or(0);
    let (proved, missed) = (count("proved"), count("not proved, though safe"));
    assert!(100 * proved >= 95 * (proved + missed), "{proved} are proved, and {missed} are not");
    assert!(5 * count("unsafe") > proved, "too few systems are unsafe");
    for form in FORMS {
        assert!(count(&format!("proved with {form}")) > 0, "no system with {form} is proved");
    }
}
