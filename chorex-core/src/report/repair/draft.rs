//! Makes edits in a copy of the network.
//!
//! One piece of source may be several nodes: in an unrolled loop, or in each member of a family. A
//! user can only change the source, so an edit that names one node changes every copy of it.

use super::edit::{Addition, Edit, InsertAt, Peers, Reaction};
use super::races::duplicate;
use crate::check::Point;
use crate::network::{Behaviour, Network};
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId, Site, Symbol};

/// A copy of a network, to try edits on.
pub(super) struct Draft<'a> {
    wording: &'a Wording<'a>,
    past_jumps: &'a [Option<NodeId>],
    pub network: Network,
}

impl<'a> Draft<'a> {
    pub fn new(wording: &'a Wording<'a>, past_jumps: &'a [Option<NodeId>]) -> Self {
        Self { wording, past_jumps, network: wording.network.clone() }
    }

    /// `None` if the edit does not fit every copy.
    pub fn apply(&mut self, edit: &Edit) -> Option<()> {
        match *edit {
            Edit::Swap { first, second } => {
                let second = self.wording.site(second);
                self.each_copy(first.node, |draft, first| draft.swap(first, second))
            }
            Edit::Add { place, peers, ref additions, .. } => {
                self.add(place, &self.wording.members(peers), additions)
            }
            Edit::AddArm { offer, label, reaction } => {
                self.each_copy(offer.node, |draft, offer| {
                    let next = draft.reaction(offer, reaction)?;
                    let Behaviour::Offer { arms, .. } = draft.behaviour(offer) else { return None };
                    arms.iter().all(|arm| arm.0 != label).then(|| arms.push((label, next)))
                })
            }
            Edit::ChangePeer { at, peer } => {
                self.each_copy(at.node, |draft, node| match draft.behaviour(node) {
                    Behaviour::Send { to: old, .. }
                    | Behaviour::Select { to: old, .. }
                    | Behaviour::Receive { from: old, .. }
                    | Behaviour::Offer { from: old, .. }
                    | Behaviour::Compare { from: old, .. } => {
                        *old = peer;
                        Some(())
                    }
                    Behaviour::If { .. }
                    | Behaviour::Jump { .. }
                    | Behaviour::Stop
                    | Behaviour::Race { .. }
                    | Behaviour::Ended { .. }
                    | Behaviour::EndedAs { .. }
                    | Behaviour::Peek { .. }
                    | Behaviour::Close { .. }
                    | Behaviour::Timeout { .. }
                    | Behaviour::Event { .. }
                    | Behaviour::Fail => None,
                })
            }
            Edit::Remove(at) => self.each_copy(at.node, |draft, node| {
                *draft.behaviour(node) =
                    Behaviour::Jump { name: None, next: draft.next_after(node)? };
                Some(())
            }),
            Edit::Relabel { at, from, to } => self.each_copy(at.node, |draft, node| {
                let wording = draft.wording;
                wording.steps_from(node).try_for_each(|step| draft.relabel(step, from, to))
            }),
            Edit::Tell { choice, listener, goes_on, otherwise } => {
                let labels = self.announce(choice, listener.process)?;
                let (go_on, react) = (labels[goes_on], labels[1 - goes_on]);
                self.each_copy(listener.node, |draft, node| {
                    let arms = vec![
                        (react, draft.reaction(node, otherwise)?),
                        (go_on, duplicate(&mut draft.network, node)),
                    ];
                    *draft.behaviour(node) = Behaviour::Offer { from: choice.process, arms };
                    Some(())
                })
            }
            Edit::Follow { choice, follower } => {
                let labels = self.announce(choice, follower.process)?;
                self.each_copy(follower.node, |draft, node| {
                    let arms = labels.into_iter().zip(draft.behaviour(node).successors()).collect();
                    *draft.behaviour(node) = Behaviour::Offer { from: choice.process, arms };
                    Some(())
                })
            }
            Edit::Service(process) => {
                for member in self.wording.members(Peers::Family(process)) {
                    self.network.process_mut(member).service = true;
                }
                Some(())
            }
        }
    }

    fn behaviour(&mut self, node: NodeId) -> &mut Behaviour {
        &mut self.network.node_mut(node).behaviour
    }

    fn relabel(&mut self, node: NodeId, from: Symbol, to: Symbol) -> Option<()> {
        let behaviour = self.behaviour(node);
        if let Behaviour::Select { label, .. } = behaviour {
            *label = to;
            return Some(());
        }
        let Behaviour::Offer { arms, .. } = behaviour else { return None };
        if arms.iter().any(|arm| arm.0 == to) {
            return None;
        }
        arms.iter_mut().find(|arm| arm.0 == from)?.0 = to;
        Some(())
    }

    /// Edits the first step of each copy of the operation that `node` is part of.
    fn each_copy(
        &mut self,
        node: NodeId,
        mut edit: impl FnMut(&mut Self, NodeId) -> Option<()>,
    ) -> Option<()> {
        self.wording.copies(node).into_iter().try_for_each(|copy| edit(self, copy))
    }

    /// A copy of the operation that starts at `node`, which goes on at `next`.
    fn copy_before(&mut self, node: NodeId, next: NodeId) -> NodeId {
        let steps: Vec<NodeId> = self.wording.steps_from(node).collect();
        steps.into_iter().rev().fold(next, |next, step| {
            let copy = duplicate(&mut self.network, step);
            self.behaviour(copy).redirect(|_| next);
            copy
        })
    }

    /// The node after a communication that has one continuation.
    fn next_after(&self, node: NodeId) -> Option<NodeId> {
        self.wording.behaviour(self.wording.last_step(node)).only_next()
    }

    fn swap(&mut self, first: NodeId, second_site: Site) -> Option<()> {
        let second = self.past_jumps[self.next_after(first)?.index()]
            .filter(|&second| self.wording.site(second) == second_site)?;
        if self.wording.behaviour(second).is_racy() {
            return None;
        }
        let mut moved = self.wording.behaviour(second).clone();
        match self.next_after(second) {
            Some(rest) => {
                let delayed = self.copy_before(first, rest);
                moved = Behaviour::Jump { name: None, next: self.copy_before(second, delayed) };
            }
            None => moved.redirect(|next| self.copy_before(first, next)),
        }
        *self.behaviour(first) = moved;
        Some(())
    }

    fn add(&mut self, place: InsertAt, peers: &[ProcessId], additions: &[Addition]) -> Option<()> {
        let (InsertAt::Before(at) | InsertAt::After(at, _)) = place;
        let (site, expr) = (self.wording.site(at), self.network.symbols.opaque(".."));
        let chain = |draft: &mut Self, mut next| {
            for addition in additions.iter().rev() {
                for &peer in peers.iter().rev() {
                    let behaviour = addition.behaviour(peer, expr, next);
                    next = draft.network.add_node(behaviour, site);
                    draft.network.node_mut(next).is_midway = peer != peers[0];
                }
            }
            next
        };
        self.each_copy(at, |draft, node| {
            match place {
                InsertAt::Before(_) => {
                    let old = duplicate(&mut draft.network, node);
                    *draft.behaviour(node) =
                        Behaviour::Jump { name: None, next: chain(draft, old) };
                }
                InsertAt::After(_, wanted) => {
                    let node = draft.wording.last_step(node);
                    let old = draft.behaviour(node).successor(wanted)?;
                    let (new, mut indices) = (chain(draft, old), 0..);
                    draft
                        .behaviour(node)
                        .redirect(|next| if indices.next() == Some(wanted) { new } else { next });
                }
            }
            Some(())
        })
    }

    /// Selects a label at the start of each branch of `choice`.
    fn announce(&mut self, choice: Point, listener: ProcessId) -> Option<[Symbol; 2]> {
        let labels =
            self.wording.announcement(choice.node).map(|label| self.network.symbols.intern(label));
        let listeners = self.wording.members(Peers::Family(listener));
        for (branch, &label) in labels.iter().enumerate() {
            self.add(InsertAt::After(choice.node, branch), &listeners, &[Addition::Select(label)])?;
        }
        Some(labels)
    }

    /// The node at which a process goes on, if it reacts so at `node`.
    fn reaction(&mut self, node: NodeId, reaction: Reaction) -> Option<NodeId> {
        match reaction {
            Reaction::Finish => {
                Some(self.network.add_node(Behaviour::Stop, self.wording.site(node)))
            }
            Reaction::LikeArm(arm) => self.wording.behaviour(node).successor(arm),
            Reaction::OfferAgain => Some(node),
            Reaction::GoTo(target) => {
                let mut only = None;
                self.each_copy(target, |_, copy| only.replace(copy).is_none().then_some(()))?;
                only
            }
            Reaction::Skip(count) => {
                (0..count).try_fold(node, |at, _| self.next_after(self.past_jumps[at.index()]?))
            }
        }
    }
}
