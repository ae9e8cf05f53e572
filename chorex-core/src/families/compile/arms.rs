//! The arms that each node stands for. A collective step becomes a loop with a holder of its own.

use super::{Compiler, arm};
use crate::check::automaton::MessageKind;
use crate::families::Reason;
use crate::families::program::{Arm, Deed, Draw, Operation, Pattern, Source, Talk};
use crate::families::reason::Refusal;
use crate::network::Behaviour;
use crate::template::{FamilyStep, HolderId, Order};
use crate::{NodeId, ProcessId};

impl Compiler<'_> {
    pub(super) fn arms_at(&mut self, position: usize, node: NodeId) -> Result<Vec<Arm>, Refusal> {
        let mut arms = Vec::new();
        let written = match self.behaviour(node) {
            Behaviour::Race { arms } => arms.clone(),
            Behaviour::If { .. } | Behaviour::Jump { .. } => {
                let mut outcomes = self.outcomes(node);
                outcomes.retain(|&outcome| outcome != node);
                if outcomes.is_empty() {
                    return Ok(vec![arm(node, Deed::Pass, position)]);
                } else if !self.are_alike(&outcomes) {
                    let pass = |next| arm(node, Deed::Pass, self.position_of(next));
                    return Ok(outcomes.into_iter().map(pass).collect());
                }
                outcomes
            }
            _ if self.outline.family_steps.get(&node) == Some(&FamilyStep::WithAll) => {
                return self.collective(node).map(|arm| vec![arm]);
            }
            _ => vec![node],
        };
        written.into_iter().try_for_each(|node| self.add_step(&mut arms, node))?;
        let is_iter = |deed| matches!(deed, Deed::Draw(Draw { source: Source::Iter, .. }));
        arms.sort_by_key(|arm| !is_iter(arm.deed));
        match arms[..] {
            [Arm { deed: Deed::Draw(draw), .. }, Arm { deed: Deed::Leave(leave), .. }]
                if (draw.slot, draw.source) == (leave.slot, leave.source) => {}
            [first, ..] if is_iter(first.deed) => return self.refuse(Reason::UnknownStep, node),
            _ => {}
        }
        Ok(arms)
    }

    fn add_step(&mut self, arms: &mut Vec<Arm>, node: NodeId) -> Result<(), Refusal> {
        let peer = match *self.behaviour(node) {
            Behaviour::Timeout { next } | Behaviour::Event { next } => {
                let is_event = matches!(self.behaviour(node), Behaviour::Event { .. });
                self.add_arm(arms, node, if is_event { Deed::Event } else { Deed::Pass }, next);
                return Ok(());
            }
            _ => self.peer(node)?,
        };
        let slot = match self.outline.family_steps.get(&node).copied() {
            None => None,
            Some(FamilyStep::With(holder)) => Some(self.holder(Some(holder))),
            Some(step) => {
                let (Some(deed), &Behaviour::Peek { next, .. }) =
                    (self.family_deed(step, peer), self.behaviour(node))
                else {
                    return self.refuse(Reason::UnknownStep, node);
                };
                // What follows may depend on the member, so it is not chosen before that is known.
                arms.push(arm(node, deed, self.position_of(next)));
                return Ok(());
            }
        };
        for (talk, next) in self.talks(node, peer, slot) {
            self.add_arm(arms, node, Deed::Talk(talk), next);
        }
        Ok(())
    }

    /// The process that `node` names.
    fn peer(&self, node: NodeId) -> Result<usize, Refusal> {
        let Some(peer) = self.behaviour(node).peer().map(ProcessId::index) else {
            return self.refuse(Reason::UnknownStep, node);
        };
        let is_family = self.processes[peer].is_family;
        if is_family && self.processes[self.process].is_family {
            self.refuse(Reason::MembersTalk, node)
        } else if is_family != self.outline.family_steps.contains_key(&node) {
            self.refuse(Reason::UnknownStep, node)
        } else {
            Ok(peer)
        }
    }

    fn holder(&mut self, holder: Option<HolderId>) -> usize {
        let fresh = self.holder_ids.len();
        *self.holder_ids.entry((self.process, holder)).or_insert(fresh)
    }

    fn draw(&mut self, family: usize, slot: usize, source: Source) -> Draw {
        let link = self.link(family, self.process);
        Draw { family, wire: self.links[link].wire, slot, source }
    }

    fn family_deed(&mut self, step: FamilyStep, family: usize) -> Option<Deed> {
        let mut draw = |holder, source| {
            let slot = self.holder(Some(holder));
            self.draw(family, slot, source)
        };
        let source = |order| match order {
            Order::Index => Source::Iter,
            Order::Ready => Source::AsReady,
        };
        Some(match step {
            FamilyStep::Next(holder) => Deed::Draw(draw(holder, Source::Next)),
            FamilyStep::Visit(holder, order) => Deed::Draw(draw(holder, source(order))),
            FamilyStep::TourEnd(holder, order) => Deed::Leave(draw(holder, source(order))),
            FamilyStep::Pick(holder) => Deed::Draw(draw(holder, Source::Get)),
            FamilyStep::NoNext => Deed::Leave(self.draw(family, 0, Source::Next)),
            FamilyStep::Tour(holder) => Deed::Tour { family, slot: self.holder(Some(holder)) },
            FamilyStep::With(_) | FamilyStep::WithAll => return None,
        })
    }

    /// The arm that starts a step with every member.
    fn collective(&mut self, node: NodeId) -> Result<Arm, Refusal> {
        let (family, slot) = (self.peer(node)?, self.holder(None));
        let (talks, draw) =
            (self.talks(node, family, Some(slot)), self.draw(family, slot, Source::Iter));
        let (first, after) = (talks[0].0, self.landing(talks[0].1));
        if talks.iter().any(|talk| self.landing(talk.1) != after) {
            return self.refuse(Reason::UnknownStep, node);
        }
        let exit = self.position_of(after);
        if matches!(first.operation, Operation::Close) {
            return Ok(arm(node, Deed::CloseAll { family, wire: draw.wire }, exit));
        }
        let is_service = self.processes[self.process].is_service;
        let mut add_round = |later: Option<usize>| {
            let head = self.add_position(node, Vec::new());
            let talk = |talk: &(Talk, _)| arm(node, Deed::Talk(talk.0), later.unwrap_or(head));
            let body = self.add_position(node, talks.iter().map(talk).collect());
            self.positions[body].is_midway |= later.is_none();
            self.positions[head].arms =
                vec![arm(node, Deed::Draw(draw), body), arm(node, Deed::Leave(draw), exit)];
            head
        };
        let mut head = add_round(None);
        // A service may be left waiting for the first member, and for no later one.
        if is_service && first.operation.listens() {
            head = add_round(Some(head));
        }
        Ok(arm(node, Deed::Tour { family, slot }, head))
    }

    /// Each way in which the communication at `node` can happen, and where it goes on.
    fn talks(&mut self, node: NodeId, peer: usize, slot: Option<usize>) -> Vec<(Talk, NodeId)> {
        let behaviour = &self.network.node(node).behaviour;
        let link = match behaviour.is_outgoing() {
            true => self.link(self.process, peer),
            false => self.link(peer, self.process),
        };
        let take = |pattern| Operation::Take { pattern, is_first: false };
        let mut send = |kind| Operation::Send { message: self.message(link, node, kind) };
        let operations = match *behaviour {
            Behaviour::Send { ty, next, .. } => vec![(send(MessageKind::Value(ty)), next)],
            Behaviour::Select { label, next, .. } => vec![(send(MessageKind::Label(label)), next)],
            Behaviour::Receive { ty, next, .. } => vec![(take(Pattern::Value(ty)), next)],
            Behaviour::Compare { then, otherwise, .. } => {
                [then, otherwise].map(|next| (take(Pattern::Value(None)), next)).into()
            }
            Behaviour::Offer { ref arms, .. } if arms.is_empty() => {
                vec![(take(Pattern::Nothing), node)]
            }
            Behaviour::Offer { ref arms, .. } => {
                arms.iter().map(|&(label, next)| (take(Pattern::Label(label)), next)).collect()
            }
            Behaviour::Peek { next, .. } => vec![(Operation::Peek, next)],
            Behaviour::Ended { next, .. } => vec![(Operation::Ended { has_failed: None }, next)],
            Behaviour::EndedAs { has_failed, next, .. } => {
                vec![(Operation::Ended { has_failed: Some(has_failed) }, next)]
            }
            Behaviour::Close { next, .. } => vec![(Operation::Close, next)],
            Behaviour::If { .. }
            | Behaviour::Jump { .. }
            | Behaviour::Stop
            | Behaviour::Fail
            | Behaviour::Race { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. } => unreachable!("a step with a peer communicates"),
        };
        let wire = self.links[link].wire;
        let talk = |(operation, next)| (Talk { link, wire, slot, operation }, next);
        operations.into_iter().map(talk).collect()
    }
}
