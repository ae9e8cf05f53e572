//! The deadlock check.
//!
//! A network is accepted when, from every reachable state, every unfinished process can still
//! act and every message in flight can still be received. Conditionals may go either way.
//!
//! Without races a process waits on one named peer, so a step that is possible stays possible, and
//! steps commute. It is then enough to explore one order of the steps. A network with races has a
//! search of its own, which never counts on an event.

pub(crate) mod automaton;
pub(crate) mod endless;
mod explore;
mod fault;
pub(crate) mod machine;
mod origins;
mod queues;
pub(crate) mod races;
mod replay;
mod schedule;
pub(crate) mod standstill;
pub(crate) mod store;
mod traffic;

pub(crate) use explore::work_limit;
pub use fault::{Event, Fault, FaultKind, Point};
pub use traffic::{End, Traffic};

use crate::ProcessId;
use crate::network::Network;
use automaton::Automaton;
use explore::{Goal, StateGraph};
use races::{Decision, Round};

/// Whether a sender may run ahead of its receiver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Links are FIFO queues.
    #[default]
    Async,
    /// A send waits for its receive.
    Sync,
}

/// The mode and the limits of a check.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Whether links buffer.
    pub mode: Mode,
    /// A network that needs more messages than this on one link is rejected.
    pub max_in_flight: usize,
    /// A network that needs more states than this is undecided. States that cost much time or
    /// memory, as those of very wide networks do, count as several.
    pub max_states: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { mode: Mode::Async, max_in_flight: 64, max_states: 2_000_000 }
    }
}

impl Options {
    /// How many messages a link may hold.
    pub(crate) fn bound(&self) -> usize {
        match self.mode {
            Mode::Async => self.max_in_flight,
            Mode::Sync => 0,
        }
    }
}

/// What the check decided.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// No run can stick.
    Accepted,
    /// Some run sticks. No process is blamed by two faults, and the shortest run comes first.
    Rejected(Vec<Fault>),
    /// The check ran out of states. The points are where the processes first blocked.
    Undecided(Vec<Point>),
}

/// The one-way connection between two processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The sender.
    pub from: ProcessId,
    /// The receiver.
    pub to: ProcessId,
    /// A number of messages in flight that is enough for this link. Any more is safe too, unless
    /// the link is pinned.
    pub capacity: usize,
    /// Whether the check relied on this link being full, so that it must hold exactly `capacity`.
    pub is_pinned: bool,
}

/// The result of [`check`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    /// Whether the network can stick.
    pub verdict: Verdict,
    /// Every link that some process mentions.
    pub links: Vec<Link>,
    /// How many states the check visited.
    pub states: usize,
    /// What the check cost, as `Machine::work`.
    pub(crate) work: usize,
    pub(crate) automaton: Automaton,
    graph: Explored,
}

/// The states that a check has visited.
#[derive(Clone, Debug)]
enum Explored {
    OneOrder(StateGraph),
    Races(Box<Round>),
}

impl Analysis {
    /// Whether the verdict is [`Verdict::Accepted`].
    pub fn is_accepted(&self) -> bool {
        self.verdict == Verdict::Accepted
    }

    /// The search behind the verdict, if the network has races.
    pub(crate) fn races(&self) -> Option<&Round> {
        match &self.graph {
            Explored::OneOrder(_) => None,
            Explored::Races(round) => Some(round),
        }
    }
}

/// Decides whether `network` can stick.
pub fn check(network: &Network, options: &Options) -> Analysis {
    analyse(network, options, Goal::EveryFault)
}

/// As [`check`], but stops at the first state that shows a fault.
pub(crate) fn check_to_first_fault(network: &Network, options: &Options) -> Analysis {
    analyse(network, options, Goal::FirstFault)
}

fn analyse(network: &Network, options: &Options, goal: Goal) -> Analysis {
    let automaton = Automaton::new(network);
    if network.has_races() {
        let Decision { verdict, links, round, work } =
            races::decide(network, &automaton, options, goal);
        let (states, graph) = (round.vertices.len(), Explored::Races(Box::new(round)));
        return Analysis { verdict, links, states, work, automaton, graph };
    }
    let search = explore::explore(&automaton, options, goal);
    let verdict = if !search.blames.is_empty() {
        Verdict::Rejected(replay::faults(network, &automaton, &search))
    } else if let Some(blocked) = &search.out_of_states {
        Verdict::Undecided(replay::blocked_at(network, &automaton, &search.graph, blocked))
    } else {
        Verdict::Accepted
    };
    let links = (automaton.links.iter().zip(&search.capacities))
        .map(|(ends, &capacity)| Link { from: ends.from, to: ends.to, capacity, is_pinned: false })
        .collect();
    let (states, work) = (search.states, search.work);
    Analysis { verdict, links, states, work, automaton, graph: Explored::OneOrder(search.graph) }
}

/// The longest queue that `network` needs, if [`check`] accepts it, and the `Machine::work` that
/// it took to know. This is quicker than a check, since it describes no fault.
pub(crate) fn needed_capacity(network: &Network, options: &Options) -> (Option<usize>, usize) {
    if network.has_races() {
        let analysis = check_to_first_fault(network, options);
        let longest = analysis.links.iter().map(|link| link.capacity).max().unwrap_or(0);
        return (analysis.is_accepted().then_some(longest), analysis.work);
    }
    let search = explore::explore(&Automaton::new(network), options, Goal::FirstFault);
    let is_accepted = search.blames.is_empty() && search.out_of_states.is_none();
    let longest = search.capacities.iter().copied().max().unwrap_or(0);
    (is_accepted.then_some(longest), search.work)
}
