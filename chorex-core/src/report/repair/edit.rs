//! The small edits that a repair may consist of.

use crate::check::Point;
use crate::graph::reachable;
use crate::network::Behaviour;
use crate::report::wording::Wording;
use crate::{ExprId, NodeId, ProcessId, Symbol};

/// Where new code goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum InsertAt {
    /// Before a communication, or where the process finishes.
    Before(NodeId),
    /// At the start of the continuation with this index.
    After(NodeId, usize),
}

/// A communication to add.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Addition {
    Send,
    Receive,
    Select(Symbol),
    /// An offer of just this label.
    Expect(Symbol),
}

/// The processes that added code talks to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Peers {
    One(ProcessId),
    /// Each member of the family of this process.
    Family(ProcessId),
}

/// What a process does when it hears the new label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Reaction {
    Finish,
    /// What the offer's arm with this index does.
    LikeArm(usize),
    /// Goes back to the offer.
    OfferAgain,
    /// Goes on at this step, which has no copies.
    GoTo(NodeId),
    /// Leaves out this many communications.
    Skip(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Edit {
    /// Moves `second` before `first`.
    Swap {
        first: Point,
        second: NodeId,
    },
    Add {
        process: ProcessId,
        place: InsertAt,
        peers: Peers,
        additions: Vec<Addition>,
    },
    AddArm {
        offer: Point,
        label: Symbol,
        reaction: Reaction,
    },
    ChangePeer {
        at: Point,
        peer: ProcessId,
    },
    Remove(Point),
    /// Changes the label of a selection, or of an offer's arm.
    Relabel {
        at: Point,
        from: Symbol,
        to: Symbol,
    },
    /// Makes the process at `choice` tell the one at `listener` which branch it took. After the
    /// branch with index `goes_on`, the listener goes on as now.
    Tell {
        choice: Point,
        listener: Point,
        goes_on: usize,
        otherwise: Reaction,
    },
    /// Makes the process at `choice` tell its branch, and replaces the conditional at `follower`
    /// with an offer of those labels.
    Follow {
        choice: Point,
        follower: Point,
    },
    Service(ProcessId),
}

impl Addition {
    /// The node for this communication with `peer`. A value that it sends is `expr`.
    pub fn behaviour(self, peer: ProcessId, expr: ExprId, next: NodeId) -> Behaviour {
        match self {
            Self::Send => Behaviour::Send { to: peer, expr, ty: None, next },
            Self::Receive => Behaviour::Receive { from: peer, ty: None, next },
            Self::Select(label) => Behaviour::Select { to: peer, label, next },
            Self::Expect(label) => Behaviour::Offer { from: peer, arms: vec![(label, next)] },
        }
    }

    /// What the peer of `behaviour` can do to let it go on.
    pub fn counterparts(behaviour: &Behaviour) -> Vec<Self> {
        match behaviour {
            Behaviour::Send { .. } => vec![Self::Receive],
            Behaviour::Select { label, .. } => vec![Self::Expect(*label)],
            Behaviour::Offer { arms, .. } => arms.iter().map(|arm| Self::Select(arm.0)).collect(),
            Behaviour::Receive { .. } | Behaviour::Compare { .. } => vec![Self::Send],
            Behaviour::If { .. }
            | Behaviour::Jump { .. }
            | Behaviour::Stop
            | Behaviour::Fail
            | Behaviour::Race { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. } => Vec::new(),
        }
    }
}

impl Wording<'_> {
    /// The nodes that `start` leads to in one step or more, in order.
    pub(super) fn nodes_after(&self, start: NodeId) -> Vec<NodeId> {
        let successors = |node| self.behaviour(NodeId::new(node)).successors().map(NodeId::index);
        let reached = reachable(self.network.nodes().len(), start.index(), successors);
        (0..reached.len()).filter(|&node| reached[node]).map(NodeId::new).collect()
    }

    /// The nodes that `process` can reach, in order.
    pub(in crate::report) fn nodes_of(&self, process: ProcessId) -> Vec<NodeId> {
        let entry = self.network.process(process).entry;
        let mut nodes = self.nodes_after(entry);
        if let Err(index) = nodes.binary_search(&entry) {
            nodes.insert(index, entry);
        }
        nodes
    }

    /// The first node of each copy of the operation that `node` is part of.
    pub(super) fn copies(&self, node: NodeId) -> Vec<NodeId> {
        let (site, kind) = (self.site(node), std::mem::discriminant(self.behaviour(node)));
        let (nodes, mut copies, mut index) = (self.network.nodes(), Vec::new(), 0);
        while index < nodes.len() {
            let other = &nodes[index];
            if other.site.0 == site.0
                && !other.is_midway
                && std::mem::discriminant(&other.behaviour) == kind
            {
                copies.push(NodeId::new(index));
            }
            index += 1;
        }
        copies
    }

    /// The steps of an operation from `node` on. An operation on a family has one for each member.
    pub fn steps_from(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(node), |&step| {
            self.behaviour(step).successor(0).filter(|&next| self.network.node(next).is_midway)
        })
    }

    pub fn last_step(&self, node: NodeId) -> NodeId {
        self.steps_from(node).last().unwrap_or(node)
    }

    pub(super) fn members(&self, peers: Peers) -> Vec<ProcessId> {
        match peers {
            Peers::One(process) => vec![process],
            Peers::Family(process) => match self.source.family(process) {
                Some((_, members)) => members.map(ProcessId::new).collect(),
                None => vec![process],
            },
        }
    }
}
