//! A hash of a protocol, by which peers on different machines know that they agree.
//!
//! It covers the processes, the capacities, and for each process the set of its sequences of
//! messages. That set is hashed in its one minimal form, so local code leaves no trace in it.
//! Released programs compare it, so what is hashed, and in which order, must never change.

use chorex_core::network::{Behaviour, Network};
use chorex_core::sequences::{Granularity, Sequences};
use chorex_core::template::{Accepted, FamilyStep, Model, Order, Replicas, Type};
use chorex_core::{NodeId, ProcessId, Symbol};

use super::{Lanes, Room, values};
use crate::lower::program::Program;
use crate::parse::Module;

/// No UTF-8 text has this byte.
const END_OF_TEXT: u8 = 0xff;

/// FNV-1a, which is fixed for good, as the standard library's hashers are not.
struct Hash(u64);

impl Hash {
    const START: Self = Self(0xcbf2_9ce4_8422_2325);

    fn byte(&mut self, byte: u8) {
        self.0 = (self.0 ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    }

    fn text(&mut self, text: &str) {
        text.as_bytes().iter().for_each(|&byte| self.byte(byte));
        self.byte(END_OF_TEXT);
    }

    /// Hashes the decimal text of `number`.
    fn number(&mut self, number: usize) {
        self.digits(number);
        self.byte(END_OF_TEXT);
    }

    fn digits(&mut self, number: usize) {
        if number >= 10 {
            self.digits(number / 10);
        }
        self.byte(b'0' + (number % 10) as u8);
    }
}

/// What a process can do next.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Letter {
    Message {
        peer: usize,
        is_send: bool,
        variant: usize,
        value: Option<u64>,
    },
    Ended(usize),
    Close(usize),
    /// It waits for several things at once. This is a hash of what they are.
    Race(u64),
    /// It looks at a peer, or waits for one way in which that ends.
    Peek(usize),
    EndedAs(usize, bool),
}

/// A number for what a step with a family of any size means.
fn step_number(step: FamilyStep) -> usize {
    let (kind, holder) = match step {
        FamilyStep::WithAll => return 0,
        FamilyStep::NoNext => return 1,
        FamilyStep::With(holder) => (0, holder),
        FamilyStep::Next(holder) => (1, holder),
        FamilyStep::Tour(holder) => (2, holder),
        FamilyStep::Visit(holder, Order::Index) => (3, holder),
        FamilyStep::Visit(holder, Order::Ready) => (4, holder),
        FamilyStep::TourEnd(holder, _) => (5, holder),
        FamilyStep::Pick(holder) => (6, holder),
    };
    2 + kind + 7 * holder.index()
}

fn race_hash(network: &Network, arms: &[NodeId]) -> u64 {
    let mut waits: Vec<(&str, usize)> = (arms.iter().map(|&arm| &network.node(arm).behaviour))
        .map(|arm| {
            let kind = match arm {
                Behaviour::Ended { .. } | Behaviour::EndedAs { .. } => "ended",
                Behaviour::Timeout { .. } => "timeout",
                Behaviour::Event { .. } => "event",
                message if message.is_outgoing() => "room",
                _ => "message",
            };
            (kind, arm.peer().map_or(0, ProcessId::index))
        })
        .collect();
    waits.sort_unstable();
    waits.dedup();
    let mut hash = Hash::START;
    for (kind, peer) in waits {
        hash.text(kind);
        hash.number(peer);
    }
    hash.0
}

pub fn fingerprint(module: &Module, program: &Program, accepted: &Accepted, lanes: &Lanes) -> u64 {
    let mut hash = Hash::START;
    for definition in &module.definitions {
        hash.text(&definition.name);
        hash.number(definition.replicas.map_or(0, Replicas::least));
        hash.number(definition.is_service.into());
        match definition.replicas {
            None | Some(Replicas::Fixed(_)) => {}
            Some(Replicas::Between(_, most)) => hash.text(&format!("to {most}")),
            Some(Replicas::AtLeast(_)) => hash.text("or more"),
            Some(Replicas::Open) => hash.text("open"),
        }
        if definition.may_fail {
            hash.text("may fail");
        }
    }
    for (index, case) in accepted.cases.iter().enumerate() {
        for lane in &lanes.lanes {
            lane.variants.iter().for_each(|variant| hash.text(&variant.signature));
            for (&(from, to), &Room { capacity, is_pinned }) in &lane.links[index] {
                [lane.from, from, lane.to, to, capacity.max(1)]
                    .into_iter()
                    .for_each(|number| hash.number(number));
                if is_pinned {
                    hash.text("pinned");
                }
            }
        }
        hash_sequences(&mut hash, program, &case.model, lanes);
    }
    hash.0
}

fn hash_sequences(hash: &mut Hash, program: &Program, model: &Model, lanes: &Lanes) {
    let network = &model.network;
    let letter = |node: NodeId, label: Option<Symbol>| {
        let node = network.node(node);
        match &node.behaviour {
            Behaviour::Race { arms } => return Some(Letter::Race(race_hash(network, arms))),
            Behaviour::Ended { peer, .. } => return Some(Letter::Ended(peer.index())),
            Behaviour::Close { peer, .. } => return Some(Letter::Close(peer.index())),
            Behaviour::Peek { from, .. } => return Some(Letter::Peek(from.index())),
            Behaviour::EndedAs { peer, has_failed, .. } => {
                return Some(Letter::EndedAs(peer.index(), *has_failed));
            }
            _ => {}
        }
        let end = lanes.end(node.site, model.written_label(label)).filter(|end| end.is_used)?;
        let value = model.meaning(label).value.map(|value| {
            let mut hash = Hash::START;
            hash.text(&values::value_text(program, value, Type::Other));
            hash.0
        });
        let (peer, is_send) = (node.behaviour.peer()?.index(), node.behaviour.is_outgoing());
        Some(Letter::Message { peer, is_send, variant: end.variant?, value })
    };
    let letter = |node: NodeId, label| {
        Some((letter(node, label)?, model.family_steps.get(&node).copied().map(step_number)))
    };
    for process in network.process_ids() {
        for state in Sequences::of(network, process, Granularity::EachMember, letter).states {
            hash.text(if state.may_stop { "stop" } else { "go" });
            for ((letter, step), target) in state.edges {
                step.into_iter().for_each(|step| hash.text(&format!("step {step}")));
                match letter {
                    Letter::Message { peer, is_send, variant, value } => {
                        for number in [peer, is_send.into(), variant, target] {
                            hash.number(number);
                        }
                        value.into_iter().for_each(|value| hash.text(&format!("value {value}")));
                    }
                    Letter::Ended(peer) => hash.text(&format!("ended {peer} {target}")),
                    Letter::Close(peer) => hash.text(&format!("close {peer} {target}")),
                    Letter::Race(arms) => hash.text(&format!("race {arms}")),
                    Letter::Peek(peer) => hash.text(&format!("peek {peer} {target}")),
                    Letter::EndedAs(peer, has_failed) => {
                        hash.text(&format!("ended {peer} {has_failed} {target}"))
                    }
                }
            }
        }
    }
}
