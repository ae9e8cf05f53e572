//! A network as each process sees it.

use super::events::Event;
use crate::check::automaton::{Action, Automaton, Message as Kind, PositionId};
use crate::choreography::Message;
use crate::network::{Behaviour, Network};

/// A network with equal continuations shared, so that runs that meet again are seen to.
#[derive(Debug)]
pub(crate) struct Behaviours<'a> {
    pub network: &'a Network,
    pub automaton: Automaton,
}

impl Message {
    /// What decides whether a receiver can take it.
    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::Value { ty, .. } => Kind::Value(ty),
            Self::Label(label) => Kind::Label(label),
        }
    }
}

impl<'a> Behaviours<'a> {
    pub fn new(network: &'a Network) -> Self {
        Self { network, automaton: Automaton::new(network) }
    }

    pub fn event(&self, at: PositionId) -> Option<Event> {
        let Some(node) = self.automaton.positions[at.index()].node else {
            return (at == Automaton::FAIL).then_some(Event::Fail);
        };
        Some(match self.network.node(node).behaviour {
            Behaviour::Send { to, expr, ty, .. } => {
                Event::Send { to, message: Message::Value { expr, ty } }
            }
            Behaviour::Select { to, label, .. } => {
                Event::Send { to, message: Message::Label(label) }
            }
            Behaviour::Receive { from, ty, .. } => Event::Receive { from, ty },
            Behaviour::Offer { from, .. } => Event::Offer { from, label: None },
            Behaviour::If { condition, .. } => Event::Decide(condition),
            Behaviour::Compare { from, .. } => Event::Compare { from },
            Behaviour::Jump { .. } | Behaviour::Stop | Behaviour::Fail => return None,
        })
    }

    /// Where the event at `at` leads, unless it is a receive that cannot take `message`.
    pub fn after(&self, at: PositionId, message: Option<Kind>, then: bool) -> Option<PositionId> {
        match *self.automaton.action(at) {
            Action::Send { next, .. } => Some(next),
            Action::If { then: next, .. } if then => Some(next),
            Action::If { otherwise, .. } => Some(otherwise),
            Action::Fail => Some(Automaton::STOP),
            ref action => action.after(message?, then),
        }
    }
}
