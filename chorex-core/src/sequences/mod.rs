//! The sequences of messages that one process can send and receive, whatever its peers do.
//!
//! Only the macros use this. It may change in any release.

mod answered;
mod determinise;
mod minimise;

pub use answered::is_answered;

use crate::network::Network;
use crate::{NodeId, ProcessId, Symbol};

/// A deterministic automaton with the fewest states. Two processes with the same sequences get
/// equal automata, however their local code differs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sequences<Letter> {
    /// In breadth-first order from the start, which is the first.
    pub states: Vec<Prefix<Letter>>,
}

/// A state of [`Sequences`]: all the ways to begin that have the same ways to go on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prefix<Letter> {
    /// Whether the process may finish here.
    pub may_stop: bool,
    /// Each message that may come next, in order, and the state after it.
    pub edges: Vec<(Letter, usize)>,
}

impl<Letter: Copy + Ord> Sequences<Letter> {
    /// `letter` names the message of a communication, given its label if it has one. A message
    /// with no name is left out, with all that follows it.
    pub fn of(
        network: &Network,
        process: ProcessId,
        letter: impl Fn(NodeId, Option<Symbol>) -> Option<Letter>,
    ) -> Self {
        Self { states: minimise::minimise(&determinise::determinise(network, process, letter)) }
    }
}
