//! Removes the conditionals that make no difference to a process's peers.

use crate::NodeId;
use crate::network::{Behaviour, Network};

/// Makes a jump of each conditional that has only one way on: the other is the same, fails the
/// run, or comes straight back, which local code is assumed not to do for ever.
pub(super) fn drop_idle_conditionals(network: &mut Network) {
    let count = network.nodes().len();
    let mut landings = Landings::new(count);
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for node in (0..count).rev().map(NodeId::new) {
            let Behaviour::If { then, otherwise, .. } = network.node(node).behaviour else {
                continue;
            };
            let (first, second) = (landings.of(network, then), landings.of(network, otherwise));
            let behaviour = |node: NodeId| &network.node(node).behaviour;
            let next = match (behaviour(first), behaviour(second)) {
                (Behaviour::Fail, _) => otherwise,
                (_, Behaviour::Fail) | (Behaviour::Stop, Behaviour::Stop) => then,
                _ if first == node || first == second => otherwise,
                _ if second == node => then,
                _ => continue,
            };
            network.node_mut(node).behaviour = Behaviour::Jump { name: None, next };
            changed = true;
        }
    }
}

/// Where chains of jumps end. The jumps themselves stay, since reports walk along them.
struct Landings {
    /// For each jump, a later node of its chain.
    shortcuts: Vec<Option<NodeId>>,
    /// For each jump, the last walk that passed it.
    passed_in: Vec<usize>,
    walks: usize,
}

impl Landings {
    fn new(count: usize) -> Self {
        Self { shortcuts: vec![None; count], passed_in: vec![0; count], walks: 0 }
    }

    /// Follows jumps from `start` to a step, or into a cycle of jumps.
    fn of(&mut self, network: &Network, start: NodeId) -> NodeId {
        self.walks += 1;
        let (mut at, mut passed) = (start, Vec::new());
        while let Behaviour::Jump { next, .. } = network.node(at).behaviour
            && std::mem::replace(&mut self.passed_in[at.index()], self.walks) != self.walks
        {
            passed.push(at);
            at = self.shortcuts[at.index()].unwrap_or(next);
        }
        passed.into_iter().for_each(|jump| self.shortcuts[jump.index()] = Some(at));
        at
    }
}
