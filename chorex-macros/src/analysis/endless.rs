//! Finds a process that goes on alone for ever, by a timer or by sending on a closed link.
//!
//! That counts as acting, so the network is accepted. But its run never ends, which is seldom what
//! its author meant.

use std::collections::BTreeSet;

use chorex_core::graph::reachable;
use chorex_core::network::{Behaviour, Network};
use chorex_core::template::Model;
use chorex_core::{NodeId, ProcessId, Site};

/// `start`, and the nodes that it leads to by the steps that `successors` gives.
fn reached(
    network: &Network,
    start: NodeId,
    successors: impl Fn(&Behaviour) -> Vec<NodeId>,
) -> Vec<NodeId> {
    let nodes = network.nodes();
    let next = |node: usize| successors(&nodes[node].behaviour).into_iter().map(NodeId::index);
    let is_reached = reachable(nodes.len(), start.index(), next);
    let later = (0..nodes.len()).filter(|&node| is_reached[node]).map(NodeId::new);
    [start].into_iter().chain(later).collect()
}

/// Where `step` can lead once no more messages come.
fn in_silence(network: &Network, step: &Behaviour) -> Vec<NodeId> {
    let needs_nobody = |arm: &NodeId| {
        let arm = &network.node(*arm).behaviour;
        arm.is_outgoing() || matches!(arm, Behaviour::Timeout { .. })
    };
    match step {
        Behaviour::Race { arms } => arms.iter().copied().filter(needs_nobody).collect(),
        Behaviour::Receive { .. } | Behaviour::Offer { .. } => Vec::new(),
        step => step.successors().collect(),
    }
}

/// A race or a send of each process that can neither finish nor be left waiting, although all the
/// others can. The first member stands for a family.
pub fn endless_steps(Model { network, members, families, .. }: &Model) -> BTreeSet<Site> {
    // While members can still join, a server has reason to go on.
    if !network.has_races() || families.iter().any(|family| family.is_open) {
        return BTreeSet::new();
    }
    let behaviour = |node: NodeId| &network.node(node).behaviour;
    let is_service = |process: ProcessId| network.process(process).service;
    let (finishing, endless): (Vec<_>, Vec<_>) = (network.process_ids())
        .filter(|process| members[process.index()].1 == 0)
        .map(|process| {
            let entry = network.process(process).entry;
            (process, reached(network, entry, |step| step.successors().collect()))
        })
        .partition(|(_, steps)| steps.iter().any(|&step| *behaviour(step) == Behaviour::Stop));
    let outlives_all = |process| {
        finishing.iter().any(|other| !is_service(other.0))
            && endless.iter().all(|other| other.0 == process || is_service(other.0))
    };
    let never_rests = |&start: &NodeId| {
        let steps = reached(network, start, |step| in_silence(network, step));
        steps.into_iter().all(|step| !in_silence(network, behaviour(step)).is_empty())
    };
    let sites = endless.iter().filter(|of| outlives_all(of.0)).filter_map(|(_, steps)| {
        let mut tried = BTreeSet::new();
        let candidates = steps.iter().copied().filter(|&step| {
            (behaviour(step).is_outgoing() || matches!(behaviour(step), Behaviour::Race { .. }))
                && tried.insert(network.node(step).site)
        });
        candidates.filter(never_rests).map(|step| network.node(step).site).min()
    });
    sites.collect()
}
