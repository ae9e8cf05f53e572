//! The events of each process of a network.

use super::events::LocalEvent;
use crate::check::automaton::{Action, Automaton, MessageKind, PositionId};
use crate::choreography::Message;
use crate::network::{Behaviour, Network};

/// A network whose equal continuations are one position, so that equal states compare equal.
#[derive(Debug)]
pub(crate) struct SharedNetwork<'a> {
    pub network: &'a Network,
    pub automaton: Automaton,
}

impl Message {
    /// What decides whether a receiver can take it.
    pub(crate) fn kind(self) -> MessageKind {
        match self {
            Self::Value { ty, .. } => MessageKind::Value(ty),
            Self::Label(label) => MessageKind::Label(label),
        }
    }
}

impl<'a> SharedNetwork<'a> {
    pub fn new(network: &'a Network) -> Self {
        Self { network, automaton: Automaton::new(network) }
    }

    pub fn event(&self, at: PositionId) -> Option<LocalEvent> {
        let Some(node) = self.automaton.positions[at.index()].node else {
            return (at == Automaton::FAIL).then_some(LocalEvent::Fail);
        };
        Some(match self.network.node(node).behaviour {
            Behaviour::Send { to, expr, ty, .. } => {
                LocalEvent::Send { to, message: Message::Value { expr, ty } }
            }
            Behaviour::Select { to, label, .. } => {
                LocalEvent::Send { to, message: Message::Label(label) }
            }
            Behaviour::Receive { from, ty, .. } => LocalEvent::Receive { from, ty },
            Behaviour::Offer { from, .. } => LocalEvent::Offer { from, label: None },
            Behaviour::If { condition, .. } => LocalEvent::Decide(condition),
            Behaviour::Compare { from, .. } => LocalEvent::Compare { from },
            Behaviour::Race { .. } => LocalEvent::Race,
            ref step @ (Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. }) => LocalEvent::Pass(step.passage()?),
            Behaviour::Jump { .. } | Behaviour::Stop | Behaviour::Fail => return None,
        })
    }

    /// Where the event at `at` leads, unless it is a receive that cannot take `message`.
    pub fn after(
        &self,
        at: PositionId,
        message: Option<MessageKind>,
        branch: usize,
    ) -> Option<PositionId> {
        match self.automaton.action(at) {
            Action::Send { next, .. } => Some(*next),
            Action::Choose { branches } => Some(branches[branch]),
            Action::Fail => Some(Automaton::STOP),
            action @ (Action::Receive { .. } | Action::Offer { .. } | Action::Compare { .. }) => {
                action.after(message?, branch)
            }
            Action::Stop | Action::Endless => None,
        }
    }
}
