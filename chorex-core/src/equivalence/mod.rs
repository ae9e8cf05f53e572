//! Whether two networks or choreographies behave alike.
//!
//! Two systems are equivalent when, however their conditionals go, each process does the same
//! sends, receives and choices in the same order, and either both can get stuck or neither can.
//! Links are FIFO queues, and expressions are compared as they are written.
//!
//! Steps commute, so no interleavings are enumerated. Each system in turn leads with one order of
//! its actions, that of its choreography, and the other must be able to follow.
//!
//! ```
//! use chorex_core::Options;
//! use chorex_core::choreography::Choreography;
//! use chorex_core::equivalence::{Comparison, compare};
//! use chorex_core::network::Network;
//!
//! let network: Network =
//!     "p { main { q!<a>; q?; stop } } | q { main { p!<b>; p?; stop } }".parse()?;
//! let exchange: Choreography = "main { (p.a->q, q.b->p); stop }".parse()?;
//! let in_turn: Choreography = "main { p.a->q; q.b->p; stop }".parse()?;
//!
//! assert_eq!(compare(&network, &exchange, &Options::default()), Comparison::Equivalent);
//! assert!(matches!(compare(&network, &in_turn, &Options::default()), Comparison::Different(_)));
//! # Ok::<(), chorex_core::notation::SyntaxError>(())
//! ```

mod follower;
mod local_view;
mod walk;

use crate::check::{FaultKind, Mode, Options, Verdict};
use crate::choreography::Choreography;
use crate::extraction::{Order, extract};
use crate::network::Network;
use follower::{ChoreographyFollower, NetworkFollower};
use walk::{Walk, walk};

/// A network or a choreography.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub enum System<'a> {
    Network(&'a Network),
    Choreography(&'a Choreography),
}

impl<'a> From<&'a Network> for System<'a> {
    fn from(network: &'a Network) -> Self {
        Self::Network(network)
    }
}

impl<'a> From<&'a Choreography> for System<'a> {
    fn from(choreography: &'a Choreography) -> Self {
        Self::Choreography(choreography)
    }
}

/// One of the two systems that are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Side {
    First,
    Second,
}

/// The result of [`compare`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Comparison {
    /// They behave alike. Of two systems that get stuck, that is only known up to each 𝟏.
    Equivalent,
    /// They do not.
    Different(Difference),
    /// No difference was found within the limits, but there may be one beyond them.
    Undecided,
    /// One of them has races, so its steps do not commute, and it cannot be compared.
    Races,
}

/// A run that tells two systems apart.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// Steps that both systems can take, in the notation of choreographies.
    pub run: Vec<String>,
    /// The system that then does what the other does not.
    pub side: Side,
    /// Its next step, or `None` if it gets stuck there while the other never does.
    pub step: Option<String>,
}

/// Compares two systems. The mode of `options` plays no part.
pub fn compare<'a>(
    first: impl Into<System<'a>>,
    second: impl Into<System<'a>>,
    options: &Options,
) -> Comparison {
    let (first, second) = (first.into(), second.into());
    let has_races = |system| match system {
        System::Network(network) => network.has_races(),
        System::Choreography(choreography) => choreography.has_races(),
    };
    if has_races(first) || has_races(second) {
        return Comparison::Races;
    }
    let options = Options { mode: Mode::Async, ..options.clone() };
    let mut turns = [(Side::First, first, second), (Side::Second, second, first)];
    // A choreography can lead at once, whereas a network must be extracted.
    turns.sort_by_key(|(_, leader, _)| matches!(leader, System::Network(_)));
    let (mut is_decided, mut stuck) = (true, Vec::new());
    for (side, leader, follower) in turns {
        let (found, is_whole) = match leader {
            System::Choreography(choreography) => (lead(choreography, follower, &options), true),
            System::Network(network) => {
                let extraction = extract(network, &options);
                let overflows = matches!(&extraction.analysis.verdict, Verdict::Rejected(faults)
                    if faults.iter().any(|fault| fault.kind == FaultKind::Overflow));
                let found =
                    extraction.choreography.map(|extracted| lead(&extracted, follower, &options));
                (
                    found.unwrap_or(Walk::OutOfStates),
                    extraction.order != Order::Abridged && !overflows,
                )
            }
        };
        match found {
            Walk::Refused { run, step } => {
                return Comparison::Different(Difference { run, side, step: Some(step) });
            }
            Walk::Followed { run_to_stuck } if is_whole => {
                stuck.extend(run_to_stuck.map(|run| Difference { run, side, step: None }));
            }
            Walk::Followed { .. } | Walk::OutOfStates => is_decided = false,
        }
    }
    match <[Difference; 1]>::try_from(stuck) {
        _ if !is_decided => Comparison::Undecided,
        Ok([only]) => Comparison::Different(only),
        Err(_) => Comparison::Equivalent,
    }
}

fn lead(leader: &Choreography, follower: System, options: &Options) -> Walk {
    let budget = options.max_states.saturating_mul(walk::WORK_PER_STATE);
    match follower {
        System::Network(network) => walk(leader, &NetworkFollower::new(network), budget),
        // A choreography that follows must note each event that it does out of order. If the leader
        // runs two loops at another ratio, those notes grow without end. A network needs none.
        System::Choreography(choreography) => match local_view::as_network(choreography, budget) {
            Some(network) => walk(leader, &NetworkFollower::new(&network), budget),
            None => walk(leader, &ChoreographyFollower(choreography), budget),
        },
    }
}
