//! Why a proof fails.

use std::fmt;

use super::Unproved;
use crate::check::Point;

/// Why a network is not proved. Each is said of the place in [`Unproved::at`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// The process may wait here for ever.
    MayWait,
    /// What is sent here may never be received.
    MayGoUnread,
    /// This receive may face a message that it has no branch for.
    Mismatch,
    /// The process may wait here on a link that it has closed.
    ListensAfterClose,
    /// A member of a family of any size names a member of such a family here.
    MembersTalk,
    /// A single process holds more than two members here.
    TooManyHeld,
    /// This member may fail, and more than two processes talk to it.
    TooManyNeighbours,
    /// The links have no room, as in `sync` mode.
    Sync,
    /// The outline has a step here that the proof has no rule for.
    UnknownStep,
    /// The proof passed its limit on states, or on loops and held members.
    TooLarge,
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::MayWait => "the process may wait here for ever",
            Self::MayGoUnread => "this message may never be received",
            Self::Mismatch => "a message may arrive here that has no branch",
            Self::ListensAfterClose => "this may wait on a link that has been closed",
            Self::MembersTalk => {
                "members of a family of any size may talk only to single processes"
            }
            Self::TooManyHeld => "a process may hold at most two members at once",
            Self::TooManyNeighbours => {
                "a family of any size that may fail can talk to at most two processes"
            }
            Self::Sync => "the proof needs links that buffer, which `sync` rules out",
            Self::UnknownStep => "the proof has no rule for this step",
            Self::TooLarge => "the proof needs too many states",
        })
    }
}

/// Why one attempt failed.
#[derive(Clone, Debug)]
pub(super) struct Refusal {
    pub reason: Reason,
    pub at: Point,
    /// The links that hold up a send there, so that more room may help.
    pub full: Vec<usize>,
}

impl Refusal {
    pub fn new(reason: Reason, at: Point) -> Self {
        Self { reason, at, full: Vec::new() }
    }

    /// The final answer, when the attempts have cost `states`.
    pub fn after(self, states: usize) -> Unproved {
        Unproved { reason: self.reason, at: self.at, states }
    }
}
