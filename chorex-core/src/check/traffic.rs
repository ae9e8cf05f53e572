//! Which sends meet which receives, and what no run reaches.

use std::collections::BTreeMap;
use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::automaton::{Action, LinkId, Message, PositionId};
use super::machine::Move;
use super::{Analysis, replayer};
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

type SharedEnd = (PositionId, Option<Symbol>);
type InFlight = BTreeMap<LinkId, VecDeque<SharedEnd>>;

impl Analysis {
    /// Finds the traffic of `network`, which is the one that was checked.
    pub fn traffic(&self, network: &Network) -> Traffic {
        let (pairs, used) = self.shared_traffic();
        let end = |(position, label): SharedEnd| End {
            node: self.automaton.positions[position.index()].node.expect("it communicates"),
            label,
        };
        let mut traffic = Traffic::default();
        traffic.agreements.extend(pairs.into_iter().map(|(left, right)| (end(left), end(right))));
        for (index, node) in network.nodes().iter().enumerate() {
            let Some(position) = self.automaton.of_node[index] else { continue };
            let mut add = |label| {
                let (own, shared) =
                    (End { node: NodeId::new(index), label }, end((position, label)));
                if used.contains(&(position, label)) {
                    traffic.used.push(own);
                    if own != shared {
                        traffic.agreements.push((own, shared));
                    }
                }
            };
            match &node.behaviour {
                Behaviour::Select { label, .. } => add(Some(*label)),
                Behaviour::Offer { arms, .. } => arms.iter().for_each(|arm| add(Some(arm.0))),
                behaviour if behaviour.peer().is_some() => add(None),
                _ => {}
            }
        }
        traffic
    }

    /// Replays every edge with queues that remember their senders.
    fn shared_traffic(&self) -> (FxHashSet<(SharedEnd, SharedEnd)>, FxHashSet<SharedEnd>) {
        let (graph, automaton) = (&self.graph, &self.automaton);
        let mut machine = replayer(automaton);
        let mut states = vec![None; graph.vertices.len()];
        states[0] = Some((machine.snapshot(), InFlight::new()));
        let (mut pairs, mut used) = (FxHashSet::default(), FxHashSet::default());
        for edge in &graph.edges {
            let (state, mut in_flight) = states[edge.from].clone().expect("found before its edges");
            machine.restore(state);
            for &step in &graph.steps[edge.steps.clone()] {
                if let Move::SendAhead(link) | Move::Meet(link) = step.action {
                    let position = machine.position(automaton.links[link.index()].from);
                    let label = match *automaton.action(position) {
                        Action::Send { message: Message::Label(label), .. } => Some(label),
                        _ => None,
                    };
                    used.insert((position, label));
                    in_flight.entry(link).or_default().push_back((position, label));
                }
                if let Move::Take(link) | Move::Meet(link) = step.action {
                    let queue = in_flight.get_mut(&link).expect("it was sent");
                    let send = queue.pop_front().expect("it was sent");
                    if queue.is_empty() {
                        in_flight.remove(&link);
                    }
                    let receive = (machine.position(automaton.links[link.index()].to), send.1);
                    used.insert(receive);
                    pairs.insert((send, receive));
                }
                if let Move::Retire(process) = step.action {
                    in_flight.retain(|link, _| automaton.links[link.index()].to != process);
                }
                machine.apply(step);
            }
            match &states[edge.to] {
                None => states[edge.to] = Some((machine.snapshot(), in_flight)),
                // Two messages at one place in one state's queues go on to the same receives.
                Some((_, known)) => {
                    let places = known.values().flatten().zip(in_flight.values().flatten());
                    pairs.extend(places.map(|(&known, &new)| (known, new)));
                }
            }
        }
        (pairs, used)
    }
}
