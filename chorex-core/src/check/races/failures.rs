//! What a failure does to a state.
//!
//! A process that may fail can lose a connection, or its own direction of one. It is then *doomed*:
//! it may go on talking to the others, and surely dies. Death loses all its connections.
//! `losses` says which losses the search tries.

use super::ahead::Ahead;
use super::state::{Fate, State};
use super::steps::{Arm, End, Step};
use crate::ProcessId;
use crate::check::automaton::{Automaton, LinkEnds, LinkId};

/// One way in which a process that may fail becomes doomed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    /// The sender of this link is heard no more on it, and still reads.
    Outgoing(LinkId),
    /// The receiver of this link loses both directions, and what it had not yet read.
    Connection(LinkId),
}

impl Loss {
    pub fn link(self) -> LinkId {
        let (Self::Outgoing(link) | Self::Connection(link)) = self;
        link
    }

    /// The process that is doomed by it, and its peer.
    pub fn ends(self, automaton: &Automaton) -> (ProcessId, ProcessId) {
        let LinkEnds { from, to } = automaton.links[self.link().index()];
        match self {
            Self::Outgoing(_) => (from, to),
            Self::Connection(_) => (to, from),
        }
    }
}

/// What the search knows in advance of a network in which some process may fail.
pub(super) struct Failures<'a> {
    automaton: &'a Automaton,
    fallible: Vec<ProcessId>,
    /// The links out of each process.
    outgoing: Vec<Vec<LinkId>>,
    /// For each link, the one in the other direction.
    pub opposite: Vec<Option<LinkId>>,
    /// Whether the receiver of each link ever asks if its sender has returned. A return is then
    /// news that can be lost, like a message.
    is_watched: Vec<bool>,
    ahead: Ahead,
}

impl<'a> Failures<'a> {
    /// `None` if no process may fail.
    pub fn new(
        automaton: &'a Automaton,
        steps: &[Step],
        find_link: impl Fn(ProcessId, ProcessId) -> Option<LinkId>,
    ) -> Option<Self> {
        let processes = (0..automaton.entries.len()).map(ProcessId::new);
        let fallible: Vec<_> = processes.filter(|each| automaton.may_fail[each.index()]).collect();
        fallible.first()?;
        let mut outgoing = vec![Vec::new(); automaton.entries.len()];
        for (link, ends) in automaton.links.iter().enumerate() {
            outgoing[ends.from.index()].push(LinkId::new(link));
        }
        let mut is_watched = vec![false; automaton.links.len()];
        for arm in steps.iter().flat_map(Step::arms) {
            if let Arm::Ended { link, end: End::Returned, .. } = arm {
                is_watched[link.index()] = true;
            }
        }
        let opposite = automaton.links.iter().map(|ends| find_link(ends.to, ends.from)).collect();
        let ahead = Ahead::new(automaton, steps);
        Some(Self { automaton, fallible, outgoing, opposite, is_watched, ahead })
    }

    /// The work of [`tidy`](Self::tidy).
    pub fn work(&self) -> usize {
        self.fallible.len()
    }

    /// Whether the receiver of `link` may yet learn whether its sender has returned.
    fn is_watched(&self, state: &State, link: LinkId) -> bool {
        self.is_watched[link.index()] && self.ahead.may_read(state, link)
    }

    /// Whether the sender of `link` may yet tell its receiver anything.
    fn can_be_heard_on(&self, state: &State, link: LinkId) -> bool {
        !state.drops(link) && (self.ahead.may_write(state, link) || self.is_watched(state, link))
    }

    /// The processes that may yet hear something from `process`, other than on the link `except`.
    pub fn audience<'s>(
        &'s self,
        state: &'s State,
        process: ProcessId,
        except: Option<LinkId>,
    ) -> impl Iterator<Item = ProcessId> + 's {
        (self.outgoing[process.index()].iter())
            .filter(move |&&link| Some(link) != except && self.can_be_heard_on(state, link))
            .map(|link| self.automaton.links[link.index()].to)
    }

    pub fn lose(&self, state: &mut State, loss: Loss) {
        state.set_fate(loss.ends(self.automaton).0, Fate::Doomed);
        state.silence(loss.link());
        if let Loss::Connection(link) = loss {
            state.clear(link);
            self.opposite[link.index()].into_iter().for_each(|back| state.silence(back));
        }
    }

    pub fn kill(&self, state: &mut State, process: ProcessId) {
        state.move_to(process, Automaton::STOP);
        state.set_fate(process, Fate::Safe);
        self.automaton.incoming[process.index()].iter().for_each(|&link| state.close(link));
        self.outgoing[process.index()].iter().for_each(|&link| state.silence(link));
    }

    /// Gives one form to states that no process can tell apart. A doomed process that nobody can
    /// hear dies at once, and is added to `deaths`.
    pub fn tidy(&self, state: &mut State, deaths: &mut Vec<ProcessId>) {
        for &process in &self.fallible {
            if matches!(state.fate(process), Fate::Doomed)
                && self.audience(state, process, None).next().is_none()
            {
                self.kill(state, process);
                deaths.push(process);
            }
            if state.position(process).0 == Automaton::STOP.0 {
                self.forget(state, process);
            }
        }
    }

    /// Forgets how `process` has ended, as far as no peer will ask.
    fn forget(&self, state: &mut State, process: ProcessId) {
        let mut is_forgotten = matches!(state.fate(process), Fate::Fallible);
        for &link in &self.outgoing[process.index()] {
            if state.is_closed(link) {
                continue;
            }
            if state.in_flight(link) == 0 && !self.ahead.may_read(state, link) {
                state.close(link);
            } else {
                is_forgotten = false;
            }
        }
        let is_unused = |&link: &LinkId| {
            state.is_closed(link)
                || state.in_flight(link) == 0 && !self.ahead.may_write(state, link)
        };
        if is_forgotten && self.automaton.incoming[process.index()].iter().all(is_unused) {
            self.kill(state, process);
        }
    }
}
