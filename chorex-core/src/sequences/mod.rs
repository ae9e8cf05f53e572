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
    /// If not, there were too many states, and some were given no edges.
    pub is_complete: bool,
}

/// A state of [`Sequences`]: all the ways to begin that have the same ways to go on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prefix<Letter> {
    /// Whether the process may finish here.
    pub may_stop: bool,
    /// Each message that may come next, in order, and the state after it.
    pub edges: Vec<(Letter, usize)>,
}

/// What counts as one message when a process communicates with a whole family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Granularity {
    /// The message to or from each member.
    EachMember,
    /// The whole operation, which has the letter of its first step.
    WholeOperation,
}

impl<Letter: Copy + Ord> Sequences<Letter> {
    /// `letters` names the message of a communication, given its label if it has one. A message
    /// with several names may be any of them. One with none is left out, with all that follows it.
    /// A race has a letter too, which leads nowhere.
    pub fn of<Letters: IntoIterator<Item = Letter>>(
        network: &Network,
        process: ProcessId,
        granularity: Granularity,
        letters: impl Fn(NodeId, Option<Symbol>) -> Letters,
    ) -> Self {
        let (states, is_complete) =
            determinise::determinise(network, process, granularity, letters);
        // In a chain, each state has its own distance to the end, so no two can be merged.
        let is_chain = states.iter().enumerate().all(|(index, state)| match state.edges[..] {
            [] => true,
            [(_, target)] => target == index + 1,
            _ => false,
        });
        Self { states: if is_chain { states } else { minimise::minimise(&states) }, is_complete }
    }
}
