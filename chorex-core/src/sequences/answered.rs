//! Finds the links whose sender never gets far before it waits for an answer. They need no room
//! for batches, which makes a run cheaper to start. Safety does not depend on this.

use rustc_hash::FxHashSet;

use crate::network::Network;
use crate::{NodeId, ProcessId};

/// The most messages in a row that count as one request.
const LONGEST_REQUEST: u8 = 8;

/// Whether `from` never sends `to` a long run of messages without hearing from it.
pub fn is_answered(network: &Network, from: ProcessId, to: ProcessId) -> bool {
    let behaviour = |node: NodeId| &network.node(node).behaviour;
    let mut pending = vec![network.process(from).entry];
    // The first pass finds every send. Each later one finds the sends that can follow one of the
    // last pass with no answer between.
    for pass in 0..=LONGEST_REQUEST {
        let (mut sends, mut seen) = (Vec::new(), FxHashSet::default());
        while let Some(node) = pending.pop() {
            if !seen.insert(node) {
                continue;
            }
            let is_with_peer = behaviour(node).peer() == Some(to);
            if is_with_peer && behaviour(node).is_outgoing() {
                sends.push(node);
            }
            if pass == 0 || !is_with_peer {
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
