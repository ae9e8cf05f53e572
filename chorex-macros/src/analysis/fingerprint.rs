//! A hash of a protocol, by which peers on different machines know that they agree.
//!
//! It covers the processes, the capacities, and for each process the set of its sequences of
//! messages. That set is hashed in its one minimal form, so local code leaves no trace in it.
//! Released programs compare it, so what is hashed, and in which order, must never change.

use chorex_core::sequences::{Granularity, Sequences};
use chorex_core::template::{Model, Type};
use chorex_core::{NodeId, Symbol};

use super::{Lanes, values};
use crate::lower::program::Program;
use crate::parse::Module;

/// FNV-1a, which is fixed for good, as the standard library's hashers are not.
struct Hash(u64);

impl Hash {
    const START: Self = Self(0xcbf2_9ce4_8422_2325);

    fn text(&mut self, text: &str) {
        for byte in text.bytes().chain([0xff]) {
            self.0 = (self.0 ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        }
    }

    fn number(&mut self, number: usize) {
        self.text(&number.to_string());
    }
}

pub fn fingerprint(module: &Module, program: &Program, model: &Model, lanes: &Lanes) -> u64 {
    let mut hash = Hash::START;
    for definition in &module.definitions {
        hash.text(&definition.name);
        hash.number(definition.replicas.unwrap_or(0));
        hash.number(definition.is_service.into());
    }
    for lane in &lanes.lanes {
        lane.variants.iter().for_each(|variant| hash.text(&variant.signature));
        for (&(from, to), &capacity) in &lane.links {
            [lane.from, from, lane.to, to, capacity.max(1)]
                .into_iter()
                .for_each(|number| hash.number(number));
        }
    }
    let network = &model.network;
    let letter = |node: NodeId, label: Option<Symbol>| {
        let node = network.node(node);
        let end = lanes.end(node.site, model.written_label(label)).filter(|end| end.is_used)?;
        let value = model.meaning(label).value.map(|value| {
            let mut hash = Hash::START;
            hash.text(&values::value_text(program, value, Type::Other));
            hash.0
        });
        Some((node.behaviour.peer()?.index(), node.behaviour.is_outgoing(), end.variant?, value))
    };
    for process in network.process_ids() {
        for state in Sequences::of(network, process, Granularity::EachMember, letter).states {
            hash.text(if state.may_stop { "stop" } else { "go" });
            for ((peer, is_send, variant, value), target) in state.edges {
                for number in [peer, is_send.into(), variant, target] {
                    hash.number(number);
                }
                value.into_iter().for_each(|value| hash.text(&format!("value {value}")));
            }
        }
    }
    hash.0
}
