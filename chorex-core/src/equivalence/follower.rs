//! The follower of a comparison: it is asked, event by event, whether it can do as the leader does.

use std::hash::Hash;

use crate::check::automaton::{MessageKind, PositionId};
use crate::choreography::Choreography;
use crate::network::Network;
use crate::semantics::choreography::Remainder;
use crate::semantics::events::LocalEvent;
use crate::semantics::network::SharedNetwork;
use crate::symbols::Symbols;
use crate::{ProcessId, Symbol};

pub(super) trait Follower {
    type State: Clone + Eq + Hash;

    fn symbols(&self) -> &Symbols;
    fn names(&self) -> Vec<Symbol>;
    fn start(&self) -> Self::State;

    /// How many integers `state` holds.
    fn size(state: &Self::State) -> usize;

    /// The next event of `process` on each path that is still open, or none if it may have no
    /// more. Adds what that cost to `work`.
    fn events(&self, state: &Self::State, process: ProcessId, work: &mut usize) -> Vec<LocalEvent>;

    /// Does the next event of `process`, which takes `branch` if it is a choice. Tells whether it
    /// could take `message`.
    fn advance(
        &self,
        state: &mut Self::State,
        process: ProcessId,
        message: Option<MessageKind>,
        branch: Option<usize>,
    ) -> bool;
}

pub(super) struct NetworkFollower<'a>(SharedNetwork<'a>);

impl<'a> NetworkFollower<'a> {
    pub fn new(network: &'a Network) -> Self {
        Self(SharedNetwork::new(network))
    }
}

impl Follower for NetworkFollower<'_> {
    type State = Vec<PositionId>;

    fn symbols(&self) -> &Symbols {
        &self.0.network.symbols
    }

    fn names(&self) -> Vec<Symbol> {
        self.0.network.processes().iter().map(|process| process.name).collect()
    }

    fn start(&self) -> Self::State {
        self.0.automaton.entries.clone()
    }

    fn size(state: &Self::State) -> usize {
        state.len()
    }

    fn events(&self, state: &Self::State, process: ProcessId, _: &mut usize) -> Vec<LocalEvent> {
        self.0.event(state[process.index()]).into_iter().collect()
    }

    fn advance(
        &self,
        state: &mut Self::State,
        process: ProcessId,
        message: Option<MessageKind>,
        branch: Option<usize>,
    ) -> bool {
        let position = &mut state[process.index()];
        self.0.after(*position, message, branch.unwrap_or(0)).map(|next| *position = next).is_some()
    }
}

pub(super) struct ChoreographyFollower<'a>(pub &'a Choreography);

impl Follower for ChoreographyFollower<'_> {
    type State = Remainder;

    fn symbols(&self) -> &Symbols {
        &self.0.symbols
    }

    fn names(&self) -> Vec<Symbol> {
        self.0.processes().to_vec()
    }

    fn start(&self) -> Remainder {
        Remainder::new(self.0)
    }

    fn size(state: &Remainder) -> usize {
        state.size()
    }

    fn events(&self, state: &Remainder, process: ProcessId, work: &mut usize) -> Vec<LocalEvent> {
        let frontier = state.frontier(self.0, process);
        *work += frontier.work;
        let places = frontier.places.iter().filter(|_| !frontier.may_end);
        places.filter_map(|place| place.event(self.0, process)).collect()
    }

    fn advance(
        &self,
        state: &mut Remainder,
        process: ProcessId,
        _: Option<MessageKind>,
        branch: Option<usize>,
    ) -> bool {
        state.advance(self.0, [(process, branch)].into_iter());
        true
    }
}
