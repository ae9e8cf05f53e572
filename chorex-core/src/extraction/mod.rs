//! Extraction: the choreography that a network implements.
//!
//! The check's machine runs the network in one order, down every branch of each conditional. The
//! states that it passes are a symbolic execution graph (SEG), and that graph is the choreography.

mod fairness;
mod finish;
#[cfg(feature = "notation")]
mod graph;
mod lookahead;
mod multicom;
mod race_steps;
mod races;
mod seg;
mod terms;

use std::fmt;

use crate::check::{Analysis, FaultKind, Options, Verdict, check, work_limit};
use crate::choreography::{Choreography, Term};
use crate::network::Network;
#[cfg(feature = "notation")]
pub use graph::{Edge, Graph, State};
use lookahead::Lookahead;
use seg::{Budget, Schedule, Seg};

/// The fair order may be this many times as long as the postponing one, and a little more.
const FAIR_GROWTH: usize = 4;
const FAIR_ALLOWANCE: usize = 32;
/// Each state of the fair order costs a look at every process. It gets this many looks.
const FAIR_WORK: usize = 1 << 18;
/// How many more states than the check needed are spent on a rejected network.
const REJECTED_ALLOWANCE: usize = 20_000;
/// The capacity at which an overflow is shown, if the real one has too many states.
const SMALL_BOUND: usize = 2;
/// Writing a state costs up to this many times as much as checking it.
const WORK_FACTOR: usize = 4;
/// The work of a brief extraction, and of one of a rejected network: this, and more for each node.
const BRIEF_WORK: usize = 2_000_000;
const BRIEF_WORK_PER_NODE: usize = 32;

/// How much to spend on the choreography.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effort {
    /// What [`Options::max_states`] allows.
    Full,
    /// In proportion to the size of the network.
    Brief,
}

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
    /// The network has races. Each way that they can go is shown, with the actions that do not
    /// depend on them in one order. An action after a loop need not wait for the loop to end.
    Racing,
}

/// The result of [`extract`].
///
/// It prints as the choreography, after a comment if the order is postponing or abridged.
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
            Order::Fair | Order::Racing => "",
            Order::Postponing => {
                "// In postponing order: an action after a loop need not wait \
                 for the loop to end,\n\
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
    extract_with(network, check(network, options), options, Effort::Full)
}

/// As [`extract`], with the same verdict, but gives no choreography if that would be many times
/// longer than the network. This is for the macros, which run unoptimised and only show it.
#[doc(hidden)]
pub fn extract_if_brief(network: &Network, options: &Options) -> Extraction {
    choreography_if_brief(network, check(network, options), options)
}

/// The same, for a network that has been checked.
pub(crate) fn choreography_if_brief(
    network: &Network,
    analysis: Analysis,
    options: &Options,
) -> Extraction {
    extract_with(network, analysis, options, Effort::Brief)
}

fn extract_with(
    network: &Network,
    analysis: Analysis,
    options: &Options,
    effort: Effort,
) -> Extraction {
    let built = match analysis.races() {
        Some(round) => races::choreography(network, &analysis, round, options, effort),
        None => with_seg(network, &analysis, options, effort, |seg| seg.finish()),
    };
    let (choreography, order) = match built {
        Some((choreography, order)) => (Some(choreography), order),
        None => (None, Order::Fair),
    };
    let Verdict::Rejected(faults) = &analysis.verdict else {
        return Extraction { analysis, choreography, order };
    };
    if choreography.as_ref().is_some_and(Choreography::can_stick) {
        return Extraction { analysis, choreography, order };
    }
    // The SEG did not fit its budget, or missed the fault. All that can be shown is the 𝟏 itself.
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
    effort: Effort,
    then: impl FnOnce(Seg) -> T,
) -> Option<(T, Order)> {
    let (terms, overflows) = match &analysis.verdict {
        Verdict::Undecided(_) => return None,
        // Terms and states have ids of 32 bits.
        Verdict::Accepted => (options.max_states.min(u32::MAX as usize / 64), false),
        Verdict::Rejected(faults) => (
            options.max_states.min(2 * analysis.states + REJECTED_ALLOWANCE),
            faults.iter().any(|fault| fault.kind == FaultKind::Overflow),
        ),
    };
    let in_proportion = BRIEF_WORK + BRIEF_WORK_PER_NODE * network.nodes().len();
    let work = match (effort, analysis.is_accepted()) {
        (Effort::Full, true) => work_limit(options.max_states).saturating_mul(WORK_FACTOR),
        (Effort::Brief, true) => in_proportion,
        (Effort::Full, false) => in_proportion.max(analysis.work),
        (Effort::Brief, false) => BRIEF_WORK,
    };
    let budget = Budget { terms, work };
    let lookahead = Lookahead::new(&analysis.automaton);
    let build = |schedule, bound, budget| {
        Seg::build(network, analysis, &lookahead, schedule, bound, budget)
    };
    let Some(mut postponing) = build(Schedule::Postponing, options.bound(), budget) else {
        let bound = SMALL_BOUND.min(options.bound());
        let abridged = overflows.then(|| build(Schedule::Postponing, bound, budget))??;
        return Some((then(abridged), Order::Abridged));
    };
    if postponing.is_fair() {
        return Some((then(postponing), Order::Fair));
    }
    let terms = terms
        .min(FAIR_GROWTH * postponing.len() + FAIR_ALLOWANCE)
        .min(FAIR_WORK / network.processes().len());
    let budget = Budget { terms, work };
    Some(match build(Schedule::Fair, options.bound(), budget) {
        Some(fair) => (then(fair), Order::Fair),
        None => (then(postponing), Order::Postponing),
    })
}
