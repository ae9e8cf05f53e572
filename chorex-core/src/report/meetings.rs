//! The words for a fault at the meeting of a part. Its messages are not the user's own.

use super::wording::Wording;
use crate::NodeId;
use crate::check::{Event, Fault, FaultKind, Point};
use crate::network::Behaviour;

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
            FaultKind::Cycle
            | FaultKind::WrongType
            | FaultKind::Overflow
            | FaultKind::OnlyEvents
            | FaultKind::SendArmInSync
            | FaultKind::PeerFailed => return None,
        })
    }

    /// The line of a story for `event`, if it belongs to a part.
    pub(super) fn meeting_event(&self, event: &Event) -> Option<String> {
        let name = |at: &Point| self.network.name(at.process);
        let part = |at: &Point| self.source.part(self.site(at.node));
        match event {
            Event::Message { send, .. } | Event::Sent { send } => {
                let peer = self.network.name(self.behaviour(send.node).peer()?);
                Some(format!("{} -> {peer}: ready for `{}`", name(send), part(send)?))
            }
            Event::Taken { send, receive } => {
                Some(format!("{} meets {} for `{}`", name(receive), name(send), part(send)?))
            }
            Event::Won { at, arm } => {
                let outcome = if let Behaviour::Timeout { .. } = self.behaviour(*arm) {
                    "gives `Ok`"
                } else if let Behaviour::Offer { .. } = self.behaviour(*arm) {
                    "finds its other player"
                } else {
                    "gives `Err`"
                };
                let (who, line) = (self.name(at.process), self.line(at.node));
                Some(format!("in {who}, `{}` ({line}) {outcome}", part(at)?))
            }
            Event::Passed { at } if self.behaviour(at.node).peer().is_none() => {
                Some(format!("{} plays its role in `{}`", name(at), part(at)?))
            }
            Event::Branch { .. }
            | Event::Passed { .. }
            | Event::Dropped { .. }
            | Event::Lost { .. }
            | Event::Failed { .. } => None,
        }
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
                let [own, theirs] =
                    [at, other].map(|at| self.message(self.network.arms_at(at.node)[0]));
                format!("{who} starts {own}, but {peer} starts {theirs}")
            }
        })
    }
}
