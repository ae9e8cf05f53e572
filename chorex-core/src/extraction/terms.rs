//! From the stepper's moves to the terms that describe them.

use crate::check::automaton::{LinkId, Message as Sent, PositionId};
use crate::check::machine::{Machine, Move};
use crate::choreography::{Choreography, Interaction, Leftover, Message, Term, TermId};
use crate::network::{Behaviour, Network, Node};
use crate::print::remaining_code;
use crate::{NodeId, ProcessId};

use super::multicom::{self, Exchange};

/// The choreography `stop`, with the processes and symbols of `network`.
pub(super) fn blank(network: &Network) -> Choreography {
    let mut choreography = Choreography::default();
    choreography.symbols = network.symbols.clone();
    for process in network.process_ids() {
        choreography.add_process(network.name(process));
    }
    choreography
}

pub(super) fn left_at(
    network: &Network,
    choreography: &mut Choreography,
    process: ProcessId,
    node: NodeId,
) -> Leftover {
    let code = choreography.symbols.intern(&remaining_code(network, node));
    Leftover::Process { process, node, code }
}

/// The processes that take a step in `action`, the one whose step it mainly is last.
pub(crate) fn actors(machine: &Machine, action: Move) -> [ProcessId; 2] {
    let ends = |link: LinkId| machine.automaton.links[link.index()];
    match action {
        Move::Meet(link) => [ends(link).from, ends(link).to],
        Move::Take(link) => [ends(link).to; 2],
        Move::SendAhead(link) => [ends(link).from; 2],
        Move::Decide(process) | Move::Retire(process) => [process; 2],
    }
}

/// A machine, and the network that it runs.
#[derive(Clone, Copy)]
pub(crate) struct Narrator<'a> {
    pub network: &'a Network,
    pub machine: &'a Machine<'a>,
}

impl Narrator<'_> {
    pub fn node(&self, position: PositionId) -> &Node {
        let node = self.machine.automaton.positions[position.index()].node;
        self.network.node(node.expect("a process that acts has not ended"))
    }

    fn behaviour(&self, process: ProcessId) -> &Behaviour {
        &self.node(self.machine.position(process)).behaviour
    }

    /// The term for a move that is possible now, which goes on at `next` whichever way it goes,
    /// and the moves that it stands for. A send ahead grows into a multicom if it can.
    pub fn transition(&self, action: Move, bound: usize, next: TermId) -> (Term, Vec<Move>) {
        let multicom = match action {
            Move::SendAhead(_) => {
                multicom::find(self.machine, actors(self.machine, action)[0], bound)
            }
            _ => None,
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
        let [first, at] = actors(self.machine, action);
        let exchange = |link| {
            let [send, receive] = [first, at].map(|process| self.machine.position(process));
            self.interaction(Exchange { link, send, receive })
        };
        match (action, self.behaviour(at)) {
            (Move::SendAhead(link), _) => Term::Send { interaction: exchange(link), next },
            (_, &Behaviour::If { condition, .. }) => Term::If { at, condition, then, otherwise },
            (_, &Behaviour::Compare { from, .. }) => {
                let sent = match *self.behaviour(first) {
                    Behaviour::Send { expr, .. } => Some(expr),
                    _ => None,
                };
                Term::Compare { at, from, sent, then, otherwise }
            }
            (Move::Meet(link), _) => Term::Interact { interaction: exchange(link), next },
            (_, &Behaviour::Receive { from, ty, .. }) => Term::Receive { from, to: at, ty, next },
            (Move::Take(link), &Behaviour::Offer { from, .. })
                if let Some(Sent::Label(label)) = self.machine.next_message(link) =>
            {
                Term::ReceiveLabel { from, to: at, label, next }
            }
            _ => unreachable!("the move is possible"),
        }
    }

    fn interaction(&self, Exchange { link, send, receive }: Exchange) -> Interaction {
        let ends = self.machine.automaton.links[link.index()];
        let message = match (&self.node(send).behaviour, &self.node(receive).behaviour) {
            (&Behaviour::Select { label, .. }, _) => Message::Label(label),
            (&Behaviour::Send { expr, ty: None, .. }, &Behaviour::Receive { ty, .. })
            | (&Behaviour::Send { expr, ty, .. }, _) => Message::Value { expr, ty },
            _ => unreachable!("an interaction starts at a send"),
        };
        Interaction { from: ends.from, to: ends.to, message }
    }
}
