//! Works out which processes a communication is with.

use std::ops::Range;

use super::{IndexFault, State, UnrollError, Unroller};
use crate::network::Behaviour;
use crate::template::{Audience, FamilyStep, Formula, InstructionId, Model, Peers};
use crate::{NodeId, ProcessId, Site};

/// The processes of `range`, but for `own`.
fn others(
    range: Range<usize>,
    own: ProcessId,
) -> impl DoubleEndedIterator<Item = ProcessId> + Clone {
    range.map(ProcessId::new).filter(move |&process| process != own)
}

impl Unroller<'_> {
    fn range_of(&self, definition: usize) -> Range<usize> {
        let first = self.firsts[definition];
        first..first + self.model.sizes[definition].unwrap_or(1)
    }

    /// The members of `family` that the process of `state` can talk to.
    pub(super) fn members_of(&self, state: State, family: usize) -> Vec<ProcessId> {
        others(self.range_of(family), state.process).collect()
    }

    /// The process that stands for whichever member of `family` is held, if those are not told
    /// apart.
    pub(super) fn representative(&self, family: usize) -> Option<ProcessId> {
        let is_outlined = self.model.sizes[family].is_none();
        (is_outlined || self.is_anonymous).then(|| ProcessId::new(self.firsts[family]))
    }

    /// Reports a member of a family of any size that talks to such a family.
    pub(super) fn may_talk_to(&mut self, state: State, site: Site, family: usize) -> bool {
        let sizes = &self.model.sizes;
        let is_allowed = sizes[family].is_some() || sizes[self.definition(state)].is_some();
        if !is_allowed {
            self.refuse(site, UnrollError::JoinsAnySizes { site, family });
        }
        is_allowed
    }

    fn refuse(&mut self, site: Site, error: UnrollError) {
        if self.refused.insert(site) {
            self.errors.push(error);
        }
    }

    /// The processes that a communication is with. `None` after an error.
    pub(super) fn processes(
        &mut self,
        state: State,
        site: Site,
        peers: &Peers,
    ) -> Option<impl DoubleEndedIterator<Item = ProcessId> + Clone + use<>> {
        self.may_talk_to(state, site, peers.definition).then_some(())?;
        let one = match &peers.audience {
            Audience::All | Audience::Scattered if self.is_anonymous => {
                self.representative(peers.definition)?
            }
            Audience::Only | Audience::All | Audience::Scattered => {
                return Some(others(self.range_of(peers.definition), state.process));
            }
            Audience::Member(index) => self.indexed(state, site, peers.definition, index)?,
            Audience::Held(holder) => {
                self.representative(peers.definition).or_else(|| self.held(state, *holder))?
            }
        };
        // A representative may be the process itself, so nobody is left out.
        Some(others(one.index()..one.index() + 1, ProcessId::new(one.index() + 1)))
    }

    fn indexed(
        &mut self,
        state: State,
        site: Site,
        family: usize,
        index: &Formula,
    ) -> Option<ProcessId> {
        let (first, size) = (self.firsts[family], self.model.sizes[family]);
        let index = self.evaluate(state, index.is_basic(), |work| work.number(index)).0;
        let fault = match index.zip(size) {
            Some((index, size)) if !(0..size as i128).contains(&index) => {
                IndexFault::OutOfRange { index, size }
            }
            Some((index, _)) if first + index as usize == state.process.index() => {
                IndexFault::Itself
            }
            Some((index, _)) => return Some(ProcessId::new(first + index as usize)),
            None => IndexFault::Unknown,
        };
        let process = self.model.network.name(state.process).to_owned();
        self.refuse(site, UnrollError::BadIndex { site, process, fault });
        None
    }

    /// Records what `node` means, if it is a communication with a representative.
    pub(super) fn note_family_step(&mut self, state: State, node: NodeId) {
        let Some((_, peers)) = self.template.get(state.at).peers() else { return };
        let step = match peers.audience {
            Audience::Held(holder) if self.representative(peers.definition).is_some() => {
                FamilyStep::With(holder)
            }
            _ if self.model.sizes[peers.definition].is_none() => FamilyStep::WithAll,
            _ => return,
        };
        self.model.family_steps.insert(node, step);
    }

    /// A blank node for a later step of a communication with several peers.
    pub(super) fn midway_node(&mut self, site: Site) -> NodeId {
        let node = self.new_node(Behaviour::Fail, site);
        self.model.network.node_mut(node).is_midway = true;
        node
    }

    /// The first of a chain of steps, one with each of `peers`, that leads to `after`.
    pub(super) fn with_each(
        &mut self,
        state: State,
        after: InstructionId,
        site: Site,
        peers: &Peers,
        step: impl Fn(&mut Model, ProcessId, NodeId) -> Behaviour,
    ) -> Behaviour {
        let (mut next, mut first) = (self.node(state.then(after)), None);
        let Some(peers) = self.processes(state, site, peers) else { return Behaviour::Fail };
        for peer in peers.rev() {
            if let Some(later) = first.take() {
                next = self.midway_node(site);
                self.set(next, later, site);
            }
            first = Some(step(&mut self.model, peer, next));
        }
        first.unwrap_or(Behaviour::Jump { name: None, next })
    }
}
