//! Why a network is rejected.

use super::Link;
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId};

/// A process at a point of its behaviour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Point {
    /// The process.
    pub process: ProcessId,
    /// The point.
    pub node: NodeId,
}

/// The ways to stick: the kinds of 𝟏.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FaultKind {
    /// Each culprit waits for the next, and the last for the first.
    Cycle,
    /// The culprit waits to hear from a process that has finished.
    PeerFinished,
    /// The culprit waits to hear from a process that goes on without ever sending to it.
    Starved,
    /// The culprit sends a message that is never received.
    NeverReceived,
    /// The first culprit selects a label that the second does not offer.
    LabelNotOffered,
    /// The first culprit sends a value, and the second waits for a label.
    ValueMeetsOffer,
    /// The first culprit selects a label, and the second waits for a value.
    LabelMeetsReceive,
    /// The first culprit sends a value of one type, and the second waits for another.
    WrongType,
    /// The culprits get further ahead of their receivers than a link may hold.
    Overflow,
    /// The culprit is at a race that has only events, none of which need ever come.
    OnlyEvents,
    /// The culprit waits on a link that it has closed.
    ListensAfterClose,
    /// The culprit is a send arm, and links have no room that it could wait for.
    SendArmInSync,
    /// The culprit waits to hear from a process that has failed, with no arm for its end.
    PeerFailed,
}

impl FaultKind {
    /// Names a mismatch as its `culprits` are written, where a followed value is no label.
    pub(super) fn as_written(self, network: &Network, culprits: &[Point]) -> Self {
        let (true, [send, receive]) = (self.is_mismatch(), culprits) else { return self };
        let is_label = |at: &Point| {
            let node = network.node(at.node);
            node.value.is_none()
                && matches!(node.behaviour, Behaviour::Select { .. } | Behaviour::Offer { .. })
        };
        match (is_label(send), is_label(receive)) {
            (true, true) => Self::LabelNotOffered,
            (true, false) => Self::LabelMeetsReceive,
            (false, true) => Self::ValueMeetsOffer,
            (false, false) => Self::WrongType,
        }
    }

    pub(crate) fn is_mismatch(self) -> bool {
        matches!(
            self,
            Self::LabelNotOffered
                | Self::ValueMeetsOffer
                | Self::LabelMeetsReceive
                | Self::WrongType
        )
    }
}

/// One step of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Event {
    /// A message goes straight from `send` to `receive`.
    Message { send: Point, receive: Point },
    /// A message goes into its link's queue.
    Sent { send: Point },
    /// A message comes out of its link's queue.
    Taken { send: Point, receive: Point },
    /// The conditional `at` takes its `then` branch, or the other one.
    Branch { at: Point, then: bool },
    /// The race `at` is won by the node `arm`. The next step of that process is the arm's own.
    Won { at: Point, arm: NodeId },
    /// A step that moves no message: a timer, an event, an `ended`, a `close` or a peek.
    Passed { at: Point },
    /// A message is sent on a link that its receiver has closed, or that is lost.
    Dropped { send: Point },
    /// The process that stands `at` loses its connection with `peer`, or only its own direction.
    Lost { at: Point, peer: ProcessId, is_one_way: bool },
    /// The process that stands `at` fails, and the others go on.
    Failed { at: Point },
}

/// One way in which a network sticks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// What goes wrong.
    pub kind: FaultKind,
    /// The stuck operation of each process at fault.
    pub culprits: Vec<Point>,
    /// Where the peer of the first culprit stands.
    pub peer: Point,
    /// The processes that are stuck only because the culprits are.
    pub behind: Vec<Point>,
    /// A shortest run to the fault among those explored, without steps that have no part in it.
    pub run: Vec<Event>,
    /// With races, the links that are full there and hold up a send.
    pub full: Vec<Link>,
    /// With races, the event arms that could fire there. The check does not count on them.
    pub events: Vec<Point>,
}

impl Fault {
    pub(super) fn new(kind: FaultKind, culprits: Vec<Point>, peer: Point) -> Self {
        let (behind, run, full, events) = Default::default();
        Self { kind, culprits, peer, behind, run, full, events }
    }
}
