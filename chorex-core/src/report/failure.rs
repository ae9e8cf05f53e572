//! The words for a failure that is not handled: who may fail, and the `ended` arm to add.

use super::wording::Wording;
use crate::ProcessId;
use crate::check::{Event, Fault, FaultKind, Point};
use crate::network::Behaviour;

impl Wording<'_> {
    pub(super) fn failure_headline(&self, fault: &Fault) -> String {
        let (at, peer) = (fault.culprits[0], self.name(fault.peer.process));
        let who = self.name(at.process);
        if let Behaviour::Race { .. } | Behaviour::EndedAs { .. } = self.behaviour(at.node) {
            format!("{who} waits for {peer}, which may fail, and has no arm for that")
        } else {
            format!("{who} waits for {} from {peer}, which may fail", self.message(at.node))
        }
    }

    /// What the reader may not expect of the failures on the way to `fault`.
    pub(super) fn failure_notes(&self, fault: &Fault) -> Vec<String> {
        let mut notes = Vec::new();
        let culprit = fault.culprits[0].process;
        if fault.kind == FaultKind::PeerFailed && self.network.process(culprit).service {
            notes.push(
                "a service may be left waiting, but not by a peer that has failed".to_owned(),
            );
        }
        let first_loss = fault.run.iter().find_map(|event| {
            let Event::Lost { at, .. } = event else { return None };
            Some(at.process)
        });
        notes.extend(first_loss.map(|process| {
            format!(
                "{} may fail, so it may lose one connection and still use its others for a while",
                self.name(process)
            )
        }));
        notes
    }

    /// The advice for a [`FaultKind::PeerFailed`].
    pub(super) fn ended_arm(&self, fault: &Fault) -> String {
        let (node, peer) = (fault.culprits[0].node, fault.peer.process);
        let mut arms = self.network.arms_at(node).into_iter();
        let arm = arms.find(|&arm| self.behaviour(arm).peer() == Some(peer)).unwrap_or(node);
        let (name, call) =
            (self.written_name(Point { node: arm, ..fault.culprits[0] }, peer), self.spelling(arm));
        if arm != node {
            let arm = self.dialect.ended_arm(&name);
            return format!("give {} an arm for that:\n{arm}", self.operation(node));
        }
        let is_offer = matches!(self.behaviour(arm), Behaviour::Offer { .. })
            && self.network.node(arm).value.is_none();
        self.dialect.receive_or_end(&call, &name, is_offer)
    }

    /// What the communication `at` calls `peer`, which may be a name for a member of a family.
    fn written_name(&self, at: Point, peer: ProcessId) -> String {
        let quote = self.source.quote(self.site(at.node));
        let written = quote.as_deref().and_then(|call| self.dialect.split_receive(call));
        written.map_or_else(|| self.peer_name(at, peer), |(name, _)| name.to_owned())
    }
}
