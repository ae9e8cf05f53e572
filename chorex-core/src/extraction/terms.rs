//! Turns the machine's moves into the terms of a choreography.

use crate::check::automaton::{MessageKind, PositionId};
use crate::check::machine::{Machine, Move};
use crate::choreography::{Choreography, Interaction, Leftover, Message, Term, TermId};
use crate::network::{Behaviour, Network, Node};
use crate::text::print::remaining_code;
use crate::{NodeId, ProcessId};

use super::multicom::{Exchange, MulticomFinder};

/// The choreography `stop`, with the processes and symbols of `network`.
pub(super) fn blank(network: &Network) -> Choreography {
    let mut choreography = Choreography::default();
    choreography.symbols = network.symbols.clone();
    for process in network.process_ids() {
        choreography.add_process(network.name(process));
    }
    choreography
}

/// Says, for a 𝟏, that `process` is stuck at `node`.
pub(super) fn left_at(
    network: &Network,
    choreography: &mut Choreography,
    process: ProcessId,
    node: NodeId,
) -> Leftover {
    let code = choreography.symbols.intern(&remaining_code(network, node));
    Leftover::Process { process, node, code }
}

/// What goes from `send` to `receive`. A followed value shows as a value.
pub(super) fn message(send: &Node, receive: &Node) -> Message {
    match (&send.behaviour, &receive.behaviour) {
        (&Behaviour::Select { label, .. }, _) => {
            send.value.map_or(Message::Label(label), |expr| Message::Value { expr, ty: None })
        }
        (&Behaviour::Send { expr, ty: None, .. }, &Behaviour::Receive { ty, .. })
        | (&Behaviour::Send { expr, ty, .. }, _) => Message::Value { expr, ty },
        _ => unreachable!("an interaction starts at a send"),
    }
}

/// Writes terms for the moves that are possible in the current state of `machine`.
#[derive(Clone, Copy)]
pub(crate) struct TermWriter<'a> {
    pub network: &'a Network,
    pub machine: &'a Machine<'a>,
}

impl TermWriter<'_> {
    pub fn node(&self, position: PositionId) -> &Node {
        let node = self.machine.automaton.positions[position.index()].node;
        self.network.node(node.expect("a process that acts has not ended"))
    }

    fn behaviour(&self, process: ProcessId) -> &Behaviour {
        &self.node(self.machine.position(process)).behaviour
    }

    /// The term for `action`, with `next` for all its continuations, and the moves that the term
    /// stands for. That is just `action`, unless it is a send ahead that is part of a multicom.
    pub fn transition(
        &self,
        action: Move,
        finder: &mut MulticomFinder,
        next: TermId,
    ) -> (Term, Vec<Move>) {
        let multicom = match action {
            Move::SendAhead(_) => finder.find(self.machine, self.machine.actors(action)[0]),
            Move::Take(_) | Move::Meet(_) | Move::Decide(_) | Move::Retire(_) => None,
        };
        let Some(exchanges) = multicom else { return (self.term(action, next), vec![action]) };
        let interactions: Vec<_> = exchanges.iter().map(|&each| self.interaction(each)).collect();
        let term = match interactions[..] {
            [interaction] => Term::Interact { interaction, next },
            _ => Term::Multicom { interactions, next },
        };
        let sends = exchanges.iter().map(|each| Move::SendAhead(each.link));
        (term, sends.chain(exchanges.iter().map(|each| Move::Take(each.link))).collect())
    }

    fn term(&self, action: Move, next: TermId) -> Term {
        let (then, otherwise) = (next, next);
        let [first, at] = self.machine.actors(action);
        let link = || match action {
            Move::Take(link) | Move::Meet(link) | Move::SendAhead(link) => link,
            Move::Decide(_) | Move::Retire(_) => unreachable!("a communication has a link"),
        };
        let exchange = |link| {
            let [send, receive] = [first, at].map(|process| self.machine.position(process));
            self.interaction(Exchange { link, send, receive })
        };
        match *self.behaviour(at) {
            Behaviour::If { condition, .. } => Term::If { at, condition, then, otherwise },
            Behaviour::Compare { from, .. } => {
                // In a rendezvous `first` is the sender. Otherwise it is `at` itself.
                let sent = if let Behaviour::Send { expr, .. } = *self.behaviour(first) {
                    Some(expr)
                } else {
                    None
                };
                Term::Compare { at, from, sent, then, otherwise }
            }
            Behaviour::Send { .. } | Behaviour::Select { .. } => {
                Term::Send { interaction: exchange(link()), next }
            }
            Behaviour::Receive { .. } | Behaviour::Offer { .. } if first != at => {
                Term::Interact { interaction: exchange(link()), next }
            }
            Behaviour::Receive { from, ty, .. } => Term::Receive { from, to: at, ty, next },
            Behaviour::Offer { from, .. }
                if self.node(self.machine.position(at)).value.is_some() =>
            {
                Term::Receive { from, to: at, ty: None, next }
            }
            Behaviour::Offer { from, .. } => match self.machine.next_message(link()) {
                Some(MessageKind::Label(label)) => Term::ReceiveLabel { from, to: at, label, next },
                Some(MessageKind::Value(_)) | None => unreachable!("an offer takes a label"),
            },
            Behaviour::Race { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. } => unreachable!("races are extracted from their own search"),
            Behaviour::Jump { .. } | Behaviour::Stop | Behaviour::Fail => {
                unreachable!("a process that moves is at an action")
            }
        }
    }

    fn interaction(&self, Exchange { link, send, receive }: Exchange) -> Interaction {
        let ends = self.machine.automaton.links[link.index()];
        let message = message(self.node(send), self.node(receive));
        Interaction { from: ends.from, to: ends.to, message }
    }
}
