//! Which sends meet which receives, and what no run reaches.

use rustc_hash::FxHashSet;

use super::automaton::{MessageKind, PositionId};
use super::origins::{Origins, trace};
use super::{Analysis, Explored, races};
use crate::network::{Behaviour, Network};
use crate::{NodeId, Symbol};

/// One end of a message: a send, a receive, a selection, or one arm of an offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct End {
    /// The communication.
    pub node: NodeId,
    /// The label, if it is a selection or an offer.
    pub label: Option<Symbol>,
}

/// How the communications of a network are used. It is complete if the network is accepted.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Traffic {
    /// Pairs of ends that must agree on what their message is. Take the transitive closure.
    pub agreements: Vec<(End, End)>,
    /// The ends that some run uses.
    pub used: Vec<End>,
}

impl Analysis {
    /// Finds the traffic of `network`, which is the one that was checked.
    pub fn traffic(&self, network: &Network) -> Traffic {
        let Origins { received, interchangeable, is_sent } = match &self.graph {
            Explored::OneOrder(graph) => trace(&self.automaton, graph),
            Explored::Races(round) => races::trace(&self.automaton, round),
        };
        // A position stands for several nodes. The pairs are stated for one of them, and the others
        // are tied to that one below.
        let shared_end = |position: PositionId, label| End {
            node: self.automaton.positions[position.index()].node.expect("it communicates"),
            label,
        };
        let label_of = |send| match self.automaton.action(send).as_send() {
            Some((_, MessageKind::Label(label), _)) => Some(label),
            Some((_, MessageKind::Value(_), _)) | None => None,
        };
        let mut traffic = Traffic::default();
        for &(send, other) in received.iter().chain(&interchangeable) {
            let label = label_of(send);
            traffic.agreements.push((shared_end(send, label), shared_end(other, label)));
        }
        let receives: FxHashSet<(PositionId, Option<Symbol>)> =
            received.iter().map(|&(send, receive)| (receive, label_of(send))).collect();
        for (index, node) in network.nodes().iter().enumerate() {
            let Some(position) = self.automaton.of_node[index] else { continue };
            let mut add = |label| {
                let own = End { node: NodeId::new(index), label };
                let shared = shared_end(position, label);
                if is_sent[position.index()] || receives.contains(&(position, label)) {
                    traffic.used.push(own);
                    if own != shared {
                        traffic.agreements.push((own, shared));
                    }
                }
            };
            match &node.behaviour {
                Behaviour::Select { label, .. } => add(Some(*label)),
                Behaviour::Offer { arms, .. } => arms.iter().for_each(|arm| add(Some(arm.0))),
                Behaviour::Send { .. } | Behaviour::Receive { .. } | Behaviour::Compare { .. } => {
                    add(None);
                }
                Behaviour::If { .. }
                | Behaviour::Jump { .. }
                | Behaviour::Stop
                | Behaviour::Race { .. }
                | Behaviour::Ended { .. }
                | Behaviour::EndedAs { .. }
                | Behaviour::Peek { .. }
                | Behaviour::Close { .. }
                | Behaviour::Timeout { .. }
                | Behaviour::Event { .. }
                | Behaviour::Fail => {}
            }
        }
        traffic
    }
}
