//! A hash of a protocol, by which peers on different machines know that they agree.
//!
//! It covers the processes, the capacities, and for each process the set of its sequences of
//! messages. That set is hashed in its one minimal form, so local code leaves no trace in it.
//! Released programs compare it, so what is hashed, and in which order, must never change.

use chorex_core::sequences::Sequences;
use chorex_core::template::Model;
use chorex_core::{NodeId, Symbol};

use super::Lanes;
use crate::parse::Module;

/// FNV-1a, which is fixed for good, as the standard library's hashers are not.
struct Hash(u64);

impl Hash {
    fn text(&mut self, text: &str) {
        for byte in text.bytes().chain([0xff]) {
            self.0 = (self.0 ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        }
    }

    fn number(&mut self, number: usize) {
        self.text(&number.to_string());
    }
}

pub fn fingerprint(module: &Module, model: &Model, lanes: &Lanes) -> u64 {
    let mut hash = Hash(0xcbf2_9ce4_8422_2325);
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
        let (node, label) = (network.node(node), label.map(|label| network.symbols.text(label)));
        let variant = lanes.end(node.site, label).filter(|end| end.is_used)?.variant?;
        Some((node.behaviour.peer()?.index(), node.behaviour.is_outgoing(), variant))
    };
    for process in network.process_ids() {
        for state in Sequences::of(network, process, letter).states {
            hash.text(if state.may_stop { "stop" } else { "go" });
            for ((peer, is_send, variant), target) in state.edges {
                for number in [peer, is_send.into(), variant, target] {
                    hash.number(number);
                }
            }
        }
    }
    hash.0
}
