//! The repairs that use a race: `close`, an `ended` arm, `try_send`, and counting on an event.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::edit::Peers;
use super::intent::carries_cancellation;
use super::{FAULTS_TRIED, Repairer};
use crate::check::{Fault, FaultKind, Options, Point, Verdict};
use crate::network::{Behaviour, Network};
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId};

/// The share of the budget for this search.
const WORK: usize = 2_500_000;
/// The most edits that are advised together. Each answers a fault that those before it leave.
const MOST_EDITS: usize = 4;
/// How many edits of one kind are tried for one fault.
const MOST_OF_A_KIND: usize = 4;
/// The room on each link in the quick trials that put edits in order.
const SHORT_LINK: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Edit {
    /// The process closes the link from `peer`, or from all its family, wherever it finishes.
    CloseAtEnd { process: ProcessId, peer: ProcessId },
    /// The same, before the step `at`, which it does not get past.
    CloseBefore { process: ProcessId, at: NodeId, peer: ProcessId },
    /// The process finishes when `peer` has ended while it waits at `at`.
    EndedArm { process: ProcessId, at: NodeId, peer: ProcessId },
    /// The send is given up when its link is full.
    TrySend { process: ProcessId, at: NodeId },
    /// The event is counted on.
    Eventually { process: ProcessId, at: NodeId },
}

impl Repairer<'_> {
    /// The fewest of these edits after which the network is accepted.
    pub(super) fn race_edits(&mut self) -> Option<String> {
        let wording = self.wording;
        let extended = |edits: &[Edit], faults: &[Fault]| -> Vec<Vec<Edit>> {
            let answers = faults.iter().take(FAULTS_TRIED).flat_map(|fault| wording.answers(fault));
            let fresh = answers.filter(|edit| !edits.contains(edit));
            fresh.map(|edit| edits.iter().copied().chain([edit]).collect()).collect()
        };
        let mut first = extended(&[], self.faults);
        if self.faults[0].kind == FaultKind::Overflow {
            // A trial that fills long links can use up the budget, so the likeliest goes first.
            first.sort_by_cached_key(|edits| !self.works_with_short_links(edits));
        }
        let (mut pending, share) = (VecDeque::from(first), self.trials.share(WORK));
        let mut tried = FxHashSet::default();
        while let Some(edits) = pending.pop_front().filter(|_| self.trials.allows(share)) {
            let mut sorted = edits.clone();
            sorted.sort_unstable();
            if !tried.insert(sorted) {
                continue;
            }
            match self.trials.check(&wording.edited(&edits), wording.options)?.verdict {
                Verdict::Accepted => {
                    let advice = edits.iter().map(|&edit| wording.race_advice(edit));
                    return Some(advice.collect::<Vec<_>>().join(",\nand "));
                }
                Verdict::Rejected(faults) if edits.len() < MOST_EDITS => {
                    pending.extend(extended(&edits, &faults));
                }
                Verdict::Rejected(_) | Verdict::Undecided(_) => {}
            }
        }
        None
    }

    fn works_with_short_links(&mut self, edits: &[Edit]) -> bool {
        let options = Options { max_in_flight: SHORT_LINK, ..self.wording.options.clone() };
        self.trials.accepts(&self.wording.edited(edits), &options)
    }
}

impl Wording<'_> {
    fn edited(&self, edits: &[Edit]) -> Network {
        let mut network = self.network.clone();
        edits.iter().for_each(|&edit| self.make(edit, &mut network));
        network
    }

    /// The edits that might mend `fault`, which may be one of an edited network.
    fn answers(&self, fault: &Fault) -> Vec<Edit> {
        let is_written = |at: &&Point| {
            at.node.index() < self.network.nodes().len()
                && self.source.is_editable(self.site(at.node))
        };
        let first_member = |process| self.family_of(process)[0];
        let culprits = fault.culprits.iter().filter(is_written).take(MOST_OF_A_KIND);
        let mut edits = Vec::new();
        match fault.kind {
            FaultKind::NeverReceived
                if culprits.clone().all(|at| carries_cancellation(self.network, at.node)) => {}
            FaultKind::NeverReceived => {
                let (process, peer) =
                    (first_member(fault.peer.process), first_member(fault.culprits[0].process));
                let has_finished = self
                    .network
                    .nodes()
                    .get(fault.peer.node.index())
                    .is_none_or(|node| node.behaviour == Behaviour::Stop);
                if process != peer && has_finished {
                    edits.push(Edit::CloseAtEnd { process, peer });
                } else if process != peer
                    && is_written(&&fault.peer)
                    && self.may_stand_alone(fault.peer.node)
                {
                    edits.push(Edit::CloseBefore { process, at: fault.peer.node, peer });
                }
            }
            FaultKind::PeerFinished | FaultKind::PeerFailed | FaultKind::Starved => {
                for &Point { process, node: at } in culprits {
                    let peers = self.network.peers_at(at).into_iter();
                    let peers = peers.filter(|&peer| {
                        self.source.family(peer).is_none() && self.may_stand_alone(at)
                    });
                    edits.extend(peers.take(MOST_OF_A_KIND).map(|peer| Edit::EndedArm {
                        process,
                        at,
                        peer,
                    }));
                }
            }
            FaultKind::Overflow => {
                let is_plain = |at: &&Point| {
                    self.behaviour(at.node).is_outgoing()
                        && self.may_stand_alone(at.node)
                        && !carries_cancellation(self.network, at.node)
                };
                edits.extend(
                    culprits
                        .filter(is_plain)
                        .map(|at| Edit::TrySend { process: at.process, at: at.node }),
                );
            }
            FaultKind::Cycle
            | FaultKind::LabelNotOffered
            | FaultKind::ValueMeetsOffer
            | FaultKind::LabelMeetsReceive
            | FaultKind::WrongType
            | FaultKind::OnlyEvents
            | FaultKind::ListensAfterClose
            | FaultKind::SendArmInSync => {}
        }
        let events = fault.events.iter().filter(is_written).take(MOST_OF_A_KIND);
        edits.extend(events.map(|at| Edit::Eventually { process: at.process, at: at.node }));
        edits
    }

    fn family_of(&self, process: ProcessId) -> Vec<ProcessId> {
        self.members(Peers::Family(process))
    }

    /// Whether `node` is a whole operation: no arm, comparison, or part of one on a family.
    fn may_stand_alone(&self, node: NodeId) -> bool {
        let behaviour = self.behaviour(node);
        (behaviour.may_be_an_arm() || matches!(behaviour, Behaviour::Race { .. }))
            && !self.is_arm(node)
            && !self.network.node(node).is_midway
            && self.last_step(node) == node
    }

    fn is_arm(&self, node: NodeId) -> bool {
        let mut behaviours = self.network.nodes().iter().map(|each| &each.behaviour);
        behaviours.any(|each| matches!(each, Behaviour::Race { arms } if arms.contains(&node)))
    }

    /// Makes `edit` in each copy of its source. `network` may have had other edits.
    fn make(&self, edit: Edit, network: &mut Network) {
        match edit {
            Edit::CloseAtEnd { process, peer } => {
                for member in self.family_of(process) {
                    for end in endings(network, member) {
                        close_before(network, end, &self.family_of(peer));
                    }
                }
            }
            Edit::CloseBefore { at, peer, .. } => {
                for copy in self.copies(at) {
                    close_before(network, copy, &self.family_of(peer));
                }
            }
            Edit::EndedArm { at, peer, .. } => {
                for copy in self.copies(at) {
                    let next = network.add_node(Behaviour::Stop, self.site(at));
                    add_arm(network, copy, Behaviour::Ended { peer, next });
                }
            }
            Edit::TrySend { at, .. } => {
                // A followed value has a node for each of its values, of either kind.
                let nodes = (0..self.network.nodes().len()).map(NodeId::new);
                for copy in nodes.filter(|&node| self.site(node) == self.site(at)) {
                    if network.node(copy).behaviour.is_outgoing()
                        && let Some(next) = self.behaviour(copy).successor(0)
                    {
                        add_arm(network, copy, Behaviour::Timeout { next });
                    }
                }
            }
            Edit::Eventually { at, .. } => {
                for copy in self.copies(at) {
                    if let Behaviour::Event { next } = network.node(copy).behaviour {
                        network.node_mut(copy).behaviour = Behaviour::Timeout { next };
                    }
                }
            }
        }
    }

    fn race_advice(&self, edit: Edit) -> String {
        let close = |peer| self.dialect.close(self.author(peer).trim_matches('`'));
        match edit {
            Edit::CloseAtEnd { process, peer } => format!(
                "in {}, add {} before it finishes, if what {} still sends may be dropped",
                self.author(process),
                close(peer),
                self.author(peer)
            ),
            Edit::CloseBefore { process, at, peer } => format!(
                "in {}, add {} before {}, if what {} still sends may be dropped",
                self.author(process),
                close(peer),
                self.operation(at),
                self.author(peer)
            ),
            Edit::EndedArm { process, at, peer } => {
                let (arm, finish) =
                    (self.dialect.ended(self.network.name(peer)), self.dialect.finish());
                let (who, operation) = (self.author(process), self.operation(at));
                if let Behaviour::Race { .. } = self.behaviour(at) {
                    format!("in {who}, give {operation} an arm {arm} that {finish}s")
                } else {
                    format!("in {who}, race {operation} against an arm {arm} that {finish}s")
                }
            }
            Edit::TrySend { process, at } => {
                let (node, behaviour) = (self.network.node(at), self.behaviour(at));
                let is_label =
                    matches!(behaviour, Behaviour::Select { .. }) && node.value.is_none();
                let peer = self.own_peer_name(Point { process, node: at });
                format!(
                    "in {}, write {} in place of {}, if the message may be left out \
                     when the link is full",
                    self.author(process),
                    self.dialect.try_send(&peer, is_label),
                    self.operation(at)
                )
            }
            Edit::Eventually { process, at } => format!(
                "in {}, if {} surely comes at last, {}",
                self.author(process),
                self.operation(at),
                self.dialect.eventually()
            ),
        }
    }
}

/// The nodes at which `process` finishes.
fn endings(network: &Network, process: ProcessId) -> Vec<NodeId> {
    let (mut seen, mut pending) = (FxHashSet::default(), vec![network.process(process).entry]);
    let mut endings = Vec::new();
    while let Some(node) = pending.pop() {
        if seen.insert(node) {
            let behaviour = &network.node(node).behaviour;
            endings.extend((*behaviour == Behaviour::Stop).then_some(node));
            pending.extend(behaviour.successors());
        }
    }
    endings
}

/// Copies a node, so that its own id is free for what comes before it.
pub(super) fn duplicate(network: &mut Network, node: NodeId) -> NodeId {
    let old = network.node(node).clone();
    let copy = network.add_node(Behaviour::Stop, old.site);
    *network.node_mut(copy) = old;
    copy
}

fn close_before(network: &mut Network, node: NodeId, peers: &[ProcessId]) {
    let (site, mut next) = (network.node(node).site, duplicate(network, node));
    for &peer in peers.iter().rev() {
        next = network.add_node(Behaviour::Close { peer, next }, site);
    }
    network.node_mut(node).behaviour = Behaviour::Jump { name: None, next };
}

/// Gives `node` one more arm. If it is no race yet, it becomes the first arm of one.
fn add_arm(network: &mut Network, mut node: NodeId, arm: Behaviour) {
    // An earlier edit may have put a `close` first.
    while let Behaviour::Jump { next, .. } | Behaviour::Close { next, .. } =
        network.node(node).behaviour
    {
        node = next;
    }
    let arm = network.add_node(arm, network.node(node).site);
    if let Behaviour::Race { arms } = &mut network.node_mut(node).behaviour {
        arms.push(arm);
    } else {
        let first = duplicate(network, node);
        let race = network.node_mut(node);
        (race.behaviour, race.value) = (Behaviour::Race { arms: vec![first, arm] }, None);
    }
}
