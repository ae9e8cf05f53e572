//! Extraction: the choreography that a network implements.
//!
//! The check's stepper runs the network under one schedule, both ways at each conditional. The
//! states that it passes are a symbolic execution graph (SEG), and that graph is the choreography.

mod fairness;
mod futures;
#[cfg(feature = "notation")]
mod graph;
mod multicom;
mod seg;
mod terms;

use std::fmt;

use crate::check::{Analysis, FaultKind, Options, Verdict, check};
use crate::choreography::{Choreography, Term};
use crate::network::Network;
use futures::Futures;
#[cfg(feature = "notation")]
pub use graph::{Edge, Graph, State};
use seg::{Schedule, Seg};

/// The fair order may be this many times as long as the postponing one, and a little more.
const FAIR_GROWTH: usize = 4;
const FAIR_ALLOWANCE: usize = 32;
/// Each of its states costs a look at every process. This is how many looks it gets.
const FAIR_WORK: usize = 1 << 18;
/// How many more states than the check needed are spent on a rejected network.
const REJECTED_ALLOWANCE: usize = 20_000;
/// The room on a link when there are too many ways to fill the real one.
const SMALL_BOUND: usize = 2;

/// How an extracted choreography relates to its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// Every loop gives each process that can act its turn, as in the paper.
    Fair,
    /// The fair order is much longer, so some actions are written after a loop that they do not
    /// depend on. They may still happen while it runs.
    Postponing,
    /// The network is rejected and has too many states, so not every way to 𝟏 is shown.
    Abridged,
}

/// The result of [`extract`].
///
/// It prints as the choreography, after a comment if the order is not [`Order::Fair`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Extraction {
    /// What [`check`] says of the network.
    pub analysis: Analysis,
    /// It contains 𝟏 exactly when the network is rejected. There is none if the network is
    /// undecided, or if it would be longer than [`Options::max_states`].
    pub choreography: Option<Choreography>,
    /// How the choreography orders independent actions.
    pub order: Order,
}

impl fmt::Display for Extraction {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Some(choreography) = &self.choreography else {
            return writeln!(f, "// There are too many states to write the choreography out.");
        };
        let note = match self.order {
            Order::Fair => "",
            Order::Postponing => {
                "// In postponing order: an action after a loop need not wait for the loop to end,\n\
                 // unless it depends on it. The fair order is much longer.\n"
            }
            Order::Abridged => {
                "// Abridged: there are too many ways to get stuck to show them all.\n"
            }
        };
        write!(f, "{note}{choreography}")
    }
}

/// Checks `network`, and finds its choreography.
///
/// The two share their process ids, symbols and sites.
pub fn extract(network: &Network, options: &Options) -> Extraction {
    let analysis = check(network, options);
    let (choreography, order) = match with_seg(network, &analysis, options, |seg| seg.finish()) {
        Some((choreography, order)) => (Some(choreography), order),
        None => (None, Order::Fair),
    };
    let Verdict::Rejected(faults) = &analysis.verdict else {
        return Extraction { analysis, choreography, order };
    };
    if choreography.as_ref().is_some_and(Choreography::can_stick) {
        return Extraction { analysis, choreography, order };
    }
    let mut bare = terms::blank(network);
    let culprits = faults.iter().flat_map(|fault| &fault.culprits);
    let left = culprits.map(|at| terms::left_at(network, &mut bare, at.process, at.node)).collect();
    let entry = bare.entry;
    *bare.term_mut(entry) = Term::Stuck(left);
    Extraction { analysis, choreography: Some(bare), order: Order::Abridged }
}

/// Finds the best SEG that fits its budget, and hands it to `then`.
fn with_seg<T>(
    network: &Network,
    analysis: &Analysis,
    options: &Options,
    then: impl FnOnce(Seg) -> T,
) -> Option<(T, Order)> {
    let (budget, overflows) = match &analysis.verdict {
        Verdict::Undecided(_) => return None,
        // Terms and states have ids of 32 bits.
        Verdict::Accepted => (options.max_states.min(u32::MAX as usize / 64), false),
        Verdict::Rejected(faults) => (
            options.max_states.min(2 * analysis.states + REJECTED_ALLOWANCE),
            faults.iter().any(|fault| fault.kind == FaultKind::Overflow),
        ),
    };
    let futures = Futures::new(&analysis.automaton);
    let build =
        |schedule, bound, budget| Seg::build(network, analysis, &futures, schedule, bound, budget);
    let Some(mut postponing) = build(Schedule::Postponing, options.bound(), budget) else {
        let bound = SMALL_BOUND.min(options.bound());
        let abridged = overflows.then(|| build(Schedule::Postponing, bound, budget))??;
        return Some((then(abridged), Order::Abridged));
    };
    if postponing.is_fair() {
        return Some((then(postponing), Order::Fair));
    }
    let budget = budget
        .min(FAIR_GROWTH * postponing.len() + FAIR_ALLOWANCE)
        .min(FAIR_WORK / network.processes().len());
    Some(match build(Schedule::Fair, options.bound(), budget) {
        Some(fair) => (then(fair), Order::Fair),
        None => (then(postponing), Order::Postponing),
    })
}
