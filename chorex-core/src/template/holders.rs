//! Where what a process knows of the members of a family still matters.
//!
//! It is forgotten anywhere else, so states that differ only in that are one state.

use super::{Audience, HolderId, Instruction, InstructionId, Order, Template};
use crate::graph::reachable;

/// What may be needed from one instruction on.
#[derive(Clone, Debug, Default)]
pub(super) struct Needs {
    /// The holders whose members are spoken to.
    pub held: Vec<HolderId>,
    /// The loops over a family that go on.
    pub tours: Vec<HolderId>,
    /// Whether the process asks which member is ready, and so has to know whom to leave out.
    pub listens: bool,
}

/// The [`Needs`] of each instruction. It is empty if the template has no holders.
#[derive(Debug, Default)]
pub(super) struct Holders(Vec<Needs>);

/// The holder of a step that asks which member is ready.
fn listener(instruction: &Instruction) -> Option<HolderId> {
    match *instruction {
        Instruction::Next { holder, .. }
        | Instruction::Visit { holder, order: Order::Ready, .. } => Some(holder),
        _ => None,
    }
}

impl Holders {
    pub fn new(template: &Template) -> Self {
        if template.holders.is_empty() {
            return Self::default();
        }
        let mut needs = vec![Needs::default(); template.slots.len()];
        let search = Search { template, predecessors: template.predecessors() };
        for holder in (0..template.holders.len()).map(HolderId::new) {
            let speaks = |step: &Instruction| {
                step.peers().is_some_and(
                    |(_, peers)| matches!(peers.audience, Audience::Held(held) if held == holder),
                )
            };
            let binds = |step: &Instruction| step.binding().is_some_and(|of| of.1 == holder);
            search.leading_to(speaks, binds).for_each(|at| needs[at].held.push(holder));

            let visits =
                |step: &Instruction| matches!(step, Instruction::Visit { .. }) && binds(step);
            let starts = |step: &Instruction| match *step {
                Instruction::Tour { holder: own, .. } => own == holder,
                _ => false,
            };
            search.leading_to(visits, starts).for_each(|at| needs[at].tours.push(holder));
        }
        // Across a call, anything may follow.
        let may_listen = |step: &Instruction| {
            listener(step).is_some()
                || matches!(
                    step,
                    Instruction::Call { .. } | Instruction::Return { result: Some(_), .. }
                )
        };
        search.leading_to(may_listen, |_| false).for_each(|at| needs[at].listens = true);
        Self(needs)
    }

    pub fn needs(&self, at: InstructionId) -> Option<&Needs> {
        self.0.get(at.index())
    }
}

impl Template {
    /// Whether `definition` ever asks which member of `family` is ready.
    pub(super) fn listens_to(&self, definition: usize, family: usize) -> bool {
        let own = self.slots.iter().filter(|slot| slot.definition == definition);
        own.filter_map(|slot| listener(&slot.instruction)).any(|of| self.family_of(of) == family)
    }
}

struct Search<'a> {
    template: &'a Template,
    predecessors: Vec<Vec<usize>>,
}

impl Search<'_> {
    /// The instructions from which control can get to a goal without passing a barrier.
    fn leading_to(
        &self,
        is_goal: impl Fn(&Instruction) -> bool,
        is_barrier: impl Fn(&Instruction) -> bool,
    ) -> impl Iterator<Item = usize> {
        let slots = &self.template.slots;
        // One more vertex leads to each goal, and the others to what comes before them.
        let goals = Vec::from_iter((0..slots.len()).filter(|&at| is_goal(&slots[at].instruction)));
        let is_found = reachable(slots.len() + 1, slots.len(), |at| {
            let earlier = self.predecessors.get(at).unwrap_or(&goals).iter().copied();
            let is_barrier = &is_barrier;
            earlier.filter(move |&it| at == slots.len() || !is_barrier(&slots[it].instruction))
        });
        (0..slots.len()).filter(move |&at| is_found[at])
    }
}
