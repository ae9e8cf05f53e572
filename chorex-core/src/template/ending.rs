//! Whether a run of an accepted template can always still end, as that of a part must.
//!
//! The check accepts processes that go on for ever. Two tests each find some of those: one of each
//! process alone, and one of the choreography, where there is one.

use rustc_hash::FxHashSet;

use super::{Accepted, Case, Instruction, Template};
use crate::NodeId;
use crate::check::End;
use crate::choreography::{Choreography, Term, TermId};
use crate::graph::Components;
use crate::network::{Behaviour, Network};

impl Accepted {
    /// False if some run gets into a loop that nothing leaves.
    pub fn can_end(&self, template: &Template) -> bool {
        let repeats =
            |step: &_| matches!(step, Instruction::LoopHead(_) | Instruction::Call { .. });
        if !template.slots.iter().any(|slot| repeats(&slot.instruction)) {
            return true;
        }
        let shown = self.shown.as_ref().and_then(|(_, shown)| shown.choreography.as_ref());
        // With races, the choreography goes on with the events of services that are at rest, and
        // need not show each failure that could end a loop.
        let has_other_ends = template.definitions.iter().any(|it| it.is_service || it.may_fail);
        self.cases.iter().all(each_process_can_end)
            && shown.is_none_or(|shown| {
                shown.has_races() && has_other_ends || choreography_can_end(shown)
            })
    }
}

/// Whether each vertex that `starts` lead to can get to one that has no successor.
fn all_lead_out(successors: &[Vec<usize>], starts: Vec<usize>) -> bool {
    let count = successors.len();
    let next = |vertex: usize| successors.get(vertex).unwrap_or(&starts).iter().copied();
    let is_reached = crate::graph::reachable(count + 1, count, next);
    let components =
        Components::new(count, &|vertex, index| successors[vertex].get(index).copied());
    let is_trap = |component| components.is_bottom[component] && components.is_cyclic[component];
    !(0..count).any(|vertex| is_reached[vertex] && is_trap(components.of[vertex]))
}

fn each_process_can_end(Case { model, traffic, .. }: &Case) -> bool {
    let network = &model.network;
    let used: FxHashSet<End> = traffic.used.iter().copied().collect();
    let steps = network.nodes().iter().enumerate().map(|(index, step)| {
        let is_used = |label| used.contains(&End { node: NodeId::new(index), label });
        match &step.behaviour {
            Behaviour::Offer { arms, .. } => {
                arms.iter().filter(|arm| is_used(Some(arm.0))).map(|arm| arm.1.index()).collect()
            }
            Behaviour::Receive { .. } if !is_used(None) => Vec::new(),
            step => step.successors().map(NodeId::index).collect(),
        }
    });
    let mut successors: Vec<Vec<usize>> = steps.collect();
    let entries = |are_services: bool| {
        let processes = network.processes().iter().filter(|it| it.service == are_services);
        Vec::from_iter(processes.map(|process| process.entry.index()))
    };
    if !all_lead_out(&successors, entries(false)) {
        return false;
    }
    let services = entries(true);
    for (index, next) in successors.iter_mut().enumerate().filter(|_| !services.is_empty()) {
        if only_listens(network, NodeId::new(index)) {
            next.clear();
        }
    }
    services.is_empty() || all_lead_out(&successors, services)
}

/// Whether a service can be left waiting at `node`.
fn only_listens(network: &Network, node: NodeId) -> bool {
    let behaviours = || network.arms_at(node).into_iter().map(|arm| &network.node(arm).behaviour);
    behaviours().any(|arm| arm.peer().is_some())
        && !behaviours().any(|arm| {
            arm.is_outgoing() || matches!(arm, Behaviour::Timeout { .. } | Behaviour::Close { .. })
        })
}

fn choreography_can_end(choreography: &Choreography) -> bool {
    let successors = choreography.terms().iter().map(|term| match term {
        Term::Fail { .. } => Vec::new(),
        term => term.successors().map(TermId::index).collect(),
    });
    all_lead_out(&Vec::from_iter(successors), vec![choreography.entry.index()])
}
