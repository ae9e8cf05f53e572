//! The words for a fault at the meeting of a part. Its messages are not the user's own.

use super::wording::Wording;
use crate::NodeId;
use crate::check::{Fault, FaultKind, Point};

impl Wording<'_> {
    /// The name of the part, if `node` is a message of its meeting or a race for one.
    pub(super) fn part(&self, node: NodeId) -> Option<&str> {
        let first = *self.network.arms_at(node).first()?;
        self.behaviour(first).peer().and_then(|_| self.source.part(self.site(first)))
    }

    /// Such as "`client` waits to start `handshake` with `server`".
    pub(super) fn waits_to_start(&self, at: Point, place: &str) -> Option<String> {
        let (who, part) = (self.name(at.process), self.part(at.node)?);
        let peer = self.peer(self.network.arms_at(at.node)[0]);
        Some(format!("{who} waits{place} to start `{part}` with {peer}"))
    }

    /// The headline for the culprit with index `rank`, if the fault is about a meeting.
    pub(super) fn meeting_headline(&self, fault: &Fault, rank: usize) -> Option<String> {
        let at = fault.culprits[rank];
        let waits = |place| self.waits_to_start(at, place);
        Some(match fault.kind {
            FaultKind::Cycle if rank > 0 => format!("deadlock: {}", waits(" here")?),
            FaultKind::PeerFinished => format!("{}, which has finished", waits("")?),
            FaultKind::Starved | FaultKind::NeverReceived => {
                format!("{}, which never comes to it", waits("")?)
            }
            FaultKind::ListensAfterClose => format!("{}, but has closed that link", waits("")?),
            FaultKind::LabelNotOffered
            | FaultKind::ValueMeetsOffer
            | FaultKind::LabelMeetsReceive => {
                let other = *fault.culprits.get(1 - rank.min(1))?;
                self.mismatch(at, other)?
            }
            _ => return None,
        })
    }

    fn mismatch(&self, at: Point, other: Point) -> Option<String> {
        let deed = |at: Point| match self.behaviour(at.node).is_outgoing() {
            true => format!("sends {}", self.message(at.node)),
            false => format!("waits for {}", self.message(at.node)),
        };
        let (who, peer) = (self.name(at.process), self.name(other.process));
        Some(match (self.waits_to_start(at, ""), self.part(other.node)) {
            (None, None) => return None,
            (Some(waits), None) => format!("{waits}, which {} first", deed(other)),
            (None, Some(part)) => {
                format!("{who} {} where {peer} waits to start `{part}` with it", deed(at))
            }
            (Some(_), Some(_)) => {
                let [own, theirs] = [at, other].map(|at| self.cast(at.node));
                format!("{who} starts {own}, but {peer} starts {theirs}")
            }
        })
    }

    /// The part and its players, as the label at `node` has them.
    fn cast(&self, node: NodeId) -> String {
        let first = self.network.arms_at(node)[0];
        self.message(first)
    }
}
