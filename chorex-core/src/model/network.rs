//! Stateful Processes (SP): a network, with the behaviour of each process as a graph.
//!
//! The macros and the `.sp` parser both produce this. Sequencing and recursion are both edges, so a
//! behaviour of any length or depth is a flat array of nodes.

use crate::choreography::Passage;
use crate::symbols::Symbols;
use crate::{ExprId, NodeId, ProcessId, Site, Symbol};

/// What a process does next.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Behaviour {
    /// `to!<expr: ty>; next`.
    Send { to: ProcessId, expr: ExprId, ty: Option<Symbol>, next: NodeId },
    /// `from?<ty>; next`. The types must be equal if both ends state one.
    Receive { from: ProcessId, ty: Option<Symbol>, next: NodeId },
    /// `to+label; next`.
    Select { to: ProcessId, label: Symbol, next: NodeId },
    /// `from&{label: next, ..}`, with distinct labels.
    Offer { from: ProcessId, arms: Vec<(Symbol, NodeId)> },
    /// `if condition then .. else ..`: a local conditional.
    If { condition: ExprId, then: NodeId, otherwise: NodeId },
    /// `if * = from then .. else ..`: receives a value and compares it with the memory cell.
    Compare { from: ProcessId, then: NodeId, otherwise: NodeId },
    /// Goes on at `next` without a step: a call of the procedure `name`, or a loop's back edge.
    /// A process on a cycle of jumps is busy for ever.
    Jump { name: Option<Symbol>, next: NodeId },
    /// The process has finished.
    Stop,
    /// The process fails, which ends the whole run with an error, as a panic does. If the process
    /// is marked [`Process::may_fail`], the others go on.
    Fail,
    /// `race { arm | .. }`: goes on with any one arm that is ready. Each arm is a node of its own:
    /// a `Send`, `Select`, `Receive`, `Offer`, `Ended`, `Timeout` or `Event`.
    Race { arms: Vec<NodeId> },
    /// `ended peer; next`: waits until `peer` has finished, and all that it sent has been taken.
    Ended { peer: ProcessId, next: NodeId },
    /// `close peer; next`: drops what `peer` has sent to this process, and all that it will send.
    Close { peer: ProcessId, next: NodeId },
    /// `timeout; next`: an arm that may be ready at any time, and surely is at last.
    Timeout { next: NodeId },
    /// `event; next`: an arm that may be ready at any time, or never.
    Event { next: NodeId },
    /// Waits until a message from `from` is there, and takes nothing. It may be an arm. Only
    /// templates make this step, so `.sp` has no syntax for it.
    #[doc(hidden)]
    Peek { from: ProcessId, next: NodeId },
    /// As `Ended`, but ready only if `peer` ended in this way. Only templates make this step.
    #[doc(hidden)]
    EndedAs { peer: ProcessId, has_failed: bool, next: NodeId },
}

impl Behaviour {
    /// The process that this step communicates with. The peers of a race are in its arms.
    pub fn peer(&self) -> Option<ProcessId> {
        self.peers().first().copied()
    }

    /// Every process that this step may communicate with.
    #[doc(hidden)]
    pub fn peers(&self) -> &[ProcessId] {
        match self {
            Self::Send { to: peer, .. }
            | Self::Select { to: peer, .. }
            | Self::Receive { from: peer, .. }
            | Self::Offer { from: peer, .. }
            | Self::Ended { peer, .. }
            | Self::EndedAs { peer, .. }
            | Self::Peek { from: peer, .. }
            | Self::Close { peer, .. }
            | Self::Compare { from: peer, .. } => std::slice::from_ref(peer),
            Self::If { .. }
            | Self::Jump { .. }
            | Self::Stop
            | Self::Fail
            | Self::Race { .. }
            | Self::Timeout { .. }
            | Self::Event { .. } => &[],
        }
    }

    /// Whether this step is a send or a selection.
    pub fn is_outgoing(&self) -> bool {
        match self {
            Self::Send { .. } | Self::Select { .. } => true,
            Self::Receive { .. }
            | Self::Offer { .. }
            | Self::If { .. }
            | Self::Compare { .. }
            | Self::Jump { .. }
            | Self::Stop
            | Self::Fail
            | Self::Race { .. }
            | Self::Ended { .. }
            | Self::EndedAs { .. }
            | Self::Peek { .. }
            | Self::Close { .. }
            | Self::Timeout { .. }
            | Self::Event { .. } => false,
        }
    }

    /// Whether this step makes the order of steps matter: a race or one of its local arms, a
    /// `close` or an `ended`.
    #[doc(hidden)]
    pub fn is_racy(&self) -> bool {
        match self {
            Self::Race { .. }
            | Self::Ended { .. }
            | Self::EndedAs { .. }
            | Self::Peek { .. }
            | Self::Close { .. }
            | Self::Timeout { .. }
            | Self::Event { .. } => true,
            Self::Send { .. }
            | Self::Select { .. }
            | Self::Receive { .. }
            | Self::Offer { .. }
            | Self::If { .. }
            | Self::Compare { .. }
            | Self::Jump { .. }
            | Self::Stop
            | Self::Fail => false,
        }
    }

    /// This step in a choreography, if it is one of those that move no message.
    pub(crate) fn passage(&self) -> Option<Passage> {
        match *self {
            Self::Timeout { .. } => Some(Passage::Timeout),
            Self::Event { .. } => Some(Passage::Event),
            Self::Ended { peer, .. } | Self::EndedAs { peer, .. } => Some(Passage::Ended(peer)),
            Self::Close { peer, .. } => Some(Passage::Close(peer)),
            Self::Peek { from, .. } => Some(Passage::Peek(from)),
            Self::Send { .. }
            | Self::Select { .. }
            | Self::Receive { .. }
            | Self::Offer { .. }
            | Self::If { .. }
            | Self::Compare { .. }
            | Self::Jump { .. }
            | Self::Stop
            | Self::Fail
            | Self::Race { .. } => None,
        }
    }

    /// Whether this step may be an arm of a race.
    pub(crate) fn may_be_an_arm(&self) -> bool {
        match self {
            Self::Send { .. }
            | Self::Select { .. }
            | Self::Receive { .. }
            | Self::Offer { .. }
            | Self::Ended { .. }
            | Self::EndedAs { .. }
            | Self::Peek { .. }
            | Self::Timeout { .. }
            | Self::Event { .. } => true,
            Self::If { .. }
            | Self::Compare { .. }
            | Self::Jump { .. }
            | Self::Stop
            | Self::Fail
            | Self::Race { .. }
            | Self::Close { .. } => false,
        }
    }

    /// The continuation of a send, a receive or a selection: the communications that never branch.
    pub(crate) fn only_next(&self) -> Option<NodeId> {
        match *self {
            Self::Send { next, .. } | Self::Receive { next, .. } | Self::Select { next, .. } => {
                Some(next)
            }
            Self::Offer { .. }
            | Self::If { .. }
            | Self::Compare { .. }
            | Self::Jump { .. }
            | Self::Stop
            | Self::Fail
            | Self::Race { .. }
            | Self::Ended { .. }
            | Self::EndedAs { .. }
            | Self::Peek { .. }
            | Self::Close { .. }
            | Self::Timeout { .. }
            | Self::Event { .. } => None,
        }
    }

    /// The labels that this step selects or offers.
    pub(crate) fn labels(&self) -> Vec<Symbol> {
        match self {
            Self::Select { label, .. } => vec![*label],
            Self::Offer { arms, .. } => arms.iter().map(|arm| arm.0).collect(),
            Self::Send { .. }
            | Self::Receive { .. }
            | Self::If { .. }
            | Self::Compare { .. }
            | Self::Jump { .. }
            | Self::Stop
            | Self::Fail
            | Self::Race { .. }
            | Self::Ended { .. }
            | Self::EndedAs { .. }
            | Self::Peek { .. }
            | Self::Close { .. }
            | Self::Timeout { .. }
            | Self::Event { .. } => Vec::new(),
        }
    }

    /// The continuation at `index`: an offer's arms in order, or `then` before `otherwise`. Those
    /// of a race are its arms.
    pub fn successor(&self, index: usize) -> Option<NodeId> {
        match *self {
            Self::Send { next, .. }
            | Self::Receive { next, .. }
            | Self::Select { next, .. }
            | Self::Ended { next, .. }
            | Self::EndedAs { next, .. }
            | Self::Peek { next, .. }
            | Self::Close { next, .. }
            | Self::Timeout { next }
            | Self::Event { next }
            | Self::Jump { next, .. } => (index == 0).then_some(next),
            Self::Race { ref arms } => arms.get(index).copied(),
            Self::Offer { ref arms, .. } => arms.get(index).map(|arm| arm.1),
            Self::If { then, otherwise, .. } | Self::Compare { then, otherwise, .. } => {
                [then, otherwise].get(index).copied()
            }
            Self::Stop | Self::Fail => None,
        }
    }

    /// Every continuation, in the order of [`successor`](Self::successor).
    pub fn successors(&self) -> impl Iterator<Item = NodeId> + '_ {
        (0..).map_while(|index| self.successor(index))
    }

    /// Replaces each continuation by what `redirect` makes of it.
    pub fn redirect(&mut self, mut redirect: impl FnMut(NodeId) -> NodeId) {
        match self {
            Self::Send { next, .. }
            | Self::Receive { next, .. }
            | Self::Select { next, .. }
            | Self::Ended { next, .. }
            | Self::EndedAs { next, .. }
            | Self::Peek { next, .. }
            | Self::Close { next, .. }
            | Self::Timeout { next }
            | Self::Event { next }
            | Self::Jump { next, .. } => *next = redirect(*next),
            Self::Race { arms } => arms.iter_mut().for_each(|arm| *arm = redirect(*arm)),
            Self::Offer { arms, .. } => arms.iter_mut().for_each(|arm| arm.1 = redirect(arm.1)),
            Self::If { then, otherwise, .. } | Self::Compare { then, otherwise, .. } => {
                *then = redirect(*then);
                *otherwise = redirect(*otherwise);
            }
            Self::Stop | Self::Fail => {}
        }
    }
}

/// A point in the behaviour of one process.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// What happens here.
    pub behaviour: Behaviour,
    /// Where that is written. Copies of one piece of source share a site.
    pub site: Site,
    /// The check treats nodes with equal behaviour as one, unless their tags differ. A front end
    /// tags what only it can tell apart, such as two sends whose Rust types may differ.
    pub tag: Option<Symbol>,
    /// Whether this step is a later part of an operation, such as the second receive of a gather.
    /// A service may not be left waiting at such a step: it would lose what it has received.
    pub is_midway: bool,
    /// Set where a label stands for a value that the check follows. Such a selection is a plain
    /// send of this expression, and such an offer is a plain receive.
    #[doc(hidden)]
    pub value: Option<ExprId>,
}

/// A named process.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Process {
    /// Its name, unique in the network.
    pub name: Symbol,
    /// Where its behaviour starts.
    pub entry: NodeId,
    /// Whether it may be left waiting for a message that never comes.
    pub service: bool,
    /// Whether it may fail at any time, or lose a connection, while the others go on.
    pub may_fail: bool,
}

/// Processes that run side by side.
///
/// Whoever builds one keeps it well formed: every id comes from this network, no process is its
/// own peer, no node belongs to two processes, and only its race leads to an arm.
#[derive(Clone, Debug, Default)]
pub struct Network {
    /// The names and expressions that the behaviours mention.
    pub symbols: Symbols,
    processes: Vec<Process>,
    nodes: Vec<Node>,
}

impl Network {
    /// Adds a process that stops at once. Give it a behaviour by setting its [`Process::entry`].
    pub fn add_process(&mut self, name: &str, site: Site) -> ProcessId {
        let name = self.symbols.intern(name);
        let entry = self.add_node(Behaviour::Stop, site);
        self.processes.push(Process { name, entry, service: false, may_fail: false });
        ProcessId::new(self.processes.len() - 1)
    }

    /// Adds a node. To close a loop, add a placeholder first and set its behaviour afterwards.
    pub fn add_node(&mut self, behaviour: Behaviour, site: Site) -> NodeId {
        self.nodes.push(Node { behaviour, site, tag: None, is_midway: false, value: None });
        NodeId::new(self.nodes.len() - 1)
    }

    /// All processes, indexed by [`ProcessId`].
    pub fn processes(&self) -> &[Process] {
        &self.processes
    }

    /// The ids of all processes.
    pub fn process_ids(&self) -> impl DoubleEndedIterator<Item = ProcessId> + use<> {
        (0..self.processes.len()).map(ProcessId::new)
    }

    /// One process.
    pub fn process(&self, id: ProcessId) -> &Process {
        &self.processes[id.index()]
    }

    /// One process, to change.
    pub fn process_mut(&mut self, id: ProcessId) -> &mut Process {
        &mut self.processes[id.index()]
    }

    /// The name of a process.
    pub fn name(&self, id: ProcessId) -> &str {
        self.symbols.text(self.process(id).name)
    }

    /// The process called `name`.
    pub fn find_process(&self, name: &str) -> Option<ProcessId> {
        self.process_ids().find(|&id| self.name(id) == name)
    }

    /// All nodes, indexed by [`NodeId`].
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// One node.
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }

    /// One node, to change.
    pub fn node_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.index()]
    }

    /// Whether any process has a race, a `close` or an `ended`, or may fail.
    pub fn has_races(&self) -> bool {
        self.processes.iter().any(|process| process.may_fail)
            || self.nodes.iter().any(|node| node.behaviour.is_racy())
    }

    /// Whether each arm of each race is a step that may be one.
    pub(crate) fn has_sound_arms(&self) -> bool {
        self.nodes.iter().all(|node| {
            let Behaviour::Race { arms } = &node.behaviour else { return true };
            arms.iter().all(|&arm| self.node(arm).behaviour.may_be_an_arm())
        })
    }

    /// The arms of `node` if it is a race, and otherwise `node` itself.
    pub(crate) fn arms_at(&self, node: NodeId) -> Vec<NodeId> {
        if let Behaviour::Race { arms } = &self.node(node).behaviour {
            arms.clone()
        } else {
            vec![node]
        }
    }

    /// The processes that `node` or its arms name, each once.
    pub(crate) fn peers_at(&self, node: NodeId) -> Vec<ProcessId> {
        let arms = self.arms_at(node).into_iter();
        let mut peers: Vec<_> = arms.filter_map(|arm| self.node(arm).behaviour.peer()).collect();
        peers.sort_unstable();
        peers.dedup();
        peers
    }

    /// For each node, the first node from there on that is no jump. A cycle of jumps has none.
    pub(crate) fn past_jumps(&self) -> Vec<Option<NodeId>> {
        let (nodes, mut path) = (&self.nodes[..], Vec::new());
        let (mut found, mut seen) = (vec![None; nodes.len()], vec![false; nodes.len()]);
        for start in 0..nodes.len() {
            let mut at = start;
            while !seen[at] {
                seen[at] = true;
                if let Behaviour::Jump { next, .. } = nodes[at].behaviour {
                    path.push(at);
                    at = next.index();
                } else {
                    found[at] = Some(NodeId::new(at));
                }
            }
            while let Some(jump) = path.pop() {
                found[jump] = found[at];
            }
        }
        found
    }
}
