//! Finds the links whose sender never gets far before it waits for an answer. They need no room
//! for batches, which makes a run cheaper to start. Safety does not depend on this.

use chorex_core::network::Network;
use chorex_core::{NodeId, ProcessId};

/// The most messages in a row that count as one request.
const LONGEST_REQUEST: u8 = 8;

pub fn is_answered(network: &Network, from: ProcessId, to: ProcessId) -> bool {
    let behaviour = |node: NodeId| &network.node(node).behaviour;
    let mut pending = vec![network.process(from).entry];
    let mut seen_in = vec![0; network.nodes().len()];
    // Each pass finds the sends that can follow one of the last pass with no answer between.
    for pass in 1..=LONGEST_REQUEST + 1 {
        let mut sends = Vec::new();
        while let Some(node) = pending.pop() {
            if std::mem::replace(&mut seen_in[node.index()], pass) == pass {
                continue;
            }
            let is_with_peer = behaviour(node).peer() == Some(to);
            if is_with_peer && behaviour(node).is_outgoing() {
                sends.push(node);
            }
            if pass == 1 || !is_with_peer {
                pending.extend(behaviour(node).successors());
            }
        }
        if sends.is_empty() {
            return true;
        }
        pending.extend(sends.into_iter().flat_map(|send| behaviour(send).successors()));
    }
    false
}
