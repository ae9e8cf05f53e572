//! Turns each process into an automaton, in which equal continuations are one position.
//!
//! In `if e then q+A; q?; stop else q+B; q?; stop` the two copies of `q?; stop` become one
//! position. The search then sees that both branches lead to one state, and explores it once.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::graph::IdTable;
use crate::ids::id;
use crate::network::{Behaviour, Network, Node};
use crate::{ExprId, NodeId, ProcessId, Symbol};

id! {
    /// A state of one process.
    pub(crate) PositionId
}
id! {
    /// An ordered pair of processes that communicate.
    pub(crate) LinkId
}

/// What the check knows of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum MessageKind {
    /// A value, with its type if the sender states one.
    Value(Option<Symbol>),
    Label(Symbol),
}

/// The next action of a process.
#[derive(Clone, Debug)]
pub(crate) enum Action {
    Send {
        link: LinkId,
        message: MessageKind,
        next: PositionId,
    },
    Receive {
        link: LinkId,
        ty: Option<Symbol>,
        next: PositionId,
    },
    /// The arms are sorted by label.
    Offer {
        link: LinkId,
        arms: Box<[(Symbol, PositionId)]>,
    },
    /// Receives a value, and then takes any one of its branches.
    Compare {
        link: LinkId,
        branches: Box<[PositionId]>,
    },
    /// Takes any one of its branches, without communicating.
    Choose {
        branches: Box<[PositionId]>,
    },
    Stop,
    Fail,
    /// Runs for ever, and never again talks to a process that is not endless too.
    Endless,
}

impl Action {
    /// Where this action goes on `message`, if it can take it. A comparison takes `branch`.
    #[inline(always)]
    pub fn after(&self, message: MessageKind, branch: usize) -> Option<PositionId> {
        match *self {
            Self::Receive { ty, next, .. } => match (ty, message) {
                (Some(wanted), MessageKind::Value(Some(sent))) if wanted.0 != sent.0 => None,
                (_, MessageKind::Value(_)) => Some(next),
                (_, MessageKind::Label(_)) => None,
            },
            Self::Compare { ref branches, .. } => match message {
                MessageKind::Value(_) => Some(branches[branch]),
                MessageKind::Label(_) => None,
            },
            Self::Offer { ref arms, .. } => match message {
                MessageKind::Label(label) => find_arm(arms, label),
                MessageKind::Value(_) => None,
            },
            Self::Send { .. } | Self::Choose { .. } | Self::Stop | Self::Fail | Self::Endless => {
                None
            }
        }
    }

    /// The links that this action may read.
    #[inline(always)]
    pub fn incoming(&self) -> &[LinkId] {
        match self {
            Self::Receive { link, .. } | Self::Offer { link, .. } | Self::Compare { link, .. } => {
                std::slice::from_ref(link)
            }
            Self::Send { .. } | Self::Choose { .. } | Self::Stop | Self::Fail | Self::Endless => {
                &[]
            }
        }
    }

    /// The link that this action writes, its message, and where it goes on.
    #[inline(always)]
    pub fn as_send(&self) -> Option<(LinkId, MessageKind, PositionId)> {
        match *self {
            Self::Send { link, message, next } => Some((link, message, next)),
            Self::Receive { .. }
            | Self::Offer { .. }
            | Self::Compare { .. }
            | Self::Choose { .. }
            | Self::Stop
            | Self::Fail
            | Self::Endless => None,
        }
    }

    /// The continuations that the process itself picks from. Empty unless this is a conditional.
    #[inline(always)]
    pub fn branches(&self) -> &[PositionId] {
        match self {
            Self::Compare { branches, .. } | Self::Choose { branches } => branches,
            Self::Send { .. }
            | Self::Receive { .. }
            | Self::Offer { .. }
            | Self::Stop
            | Self::Fail
            | Self::Endless => &[],
        }
    }

    /// The continuation at `index`, of any number.
    pub fn successor(&self, index: usize) -> Option<PositionId> {
        match self {
            Self::Send { next, .. } | Self::Receive { next, .. } => (index == 0).then_some(*next),
            Self::Offer { arms, .. } => arms.get(index).map(|arm| arm.1),
            Self::Compare { branches, .. } | Self::Choose { branches } => {
                branches.get(index).copied()
            }
            Self::Stop | Self::Fail | Self::Endless => None,
        }
    }
}

/// A binary search, written out because the library's is slow when it is not optimised.
fn find_arm(arms: &[(Symbol, PositionId)], label: Symbol) -> Option<PositionId> {
    let (mut low, mut high) = (0, arms.len());
    while low < high {
        let middle = low + (high - low) / 2;
        let (found, next) = arms[middle];
        if found.0 == label.0 {
            return Some(next);
        }
        (low, high) = if found.0 < label.0 { (middle + 1, high) } else { (low, middle) };
    }
    None
}

#[derive(Clone, Debug)]
pub(crate) struct Position {
    pub action: Action,
    /// One of the nodes that this position stands for. The three endings have none.
    pub node: Option<NodeId>,
    /// Whether several edges lead here, so that two runs may come to the same state.
    pub is_join: bool,
    /// As [`Node::is_midway`].
    pub is_midway: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkEnds {
    pub from: ProcessId,
    pub to: ProcessId,
}

#[derive(Clone, Debug)]
pub(crate) struct Automaton {
    pub positions: Vec<Position>,
    /// Where each process starts.
    pub entries: Vec<PositionId>,
    pub services: Vec<bool>,
    pub may_fail: Vec<bool>,
    pub links: Vec<LinkEnds>,
    /// The links into each process.
    pub incoming: Vec<Vec<LinkId>>,
    /// The position of each node that its process can reach on its own.
    pub of_node: Vec<Option<PositionId>>,
    /// For each node, the first node from there on that is no jump. A cycle of jumps has none.
    pub past_jumps: Vec<Option<NodeId>>,
}

impl Automaton {
    pub const STOP: PositionId = PositionId(0);
    pub const FAIL: PositionId = PositionId(1);
    pub const ENDLESS: PositionId = PositionId(2);

    pub fn new(network: &Network) -> Self {
        let ending = |action| Position { action, node: None, is_join: false, is_midway: false };
        let processes = network.processes();
        let mut builder = Builder {
            network,
            automaton: Self {
                positions: [Action::Stop, Action::Fail, Action::Endless].map(ending).into(),
                entries: Vec::with_capacity(processes.len()),
                services: processes.iter().map(|process| process.service).collect(),
                may_fail: processes.iter().map(|process| process.may_fail).collect(),
                links: Vec::new(),
                incoming: vec![Vec::new(); processes.len()],
                of_node: vec![None; network.nodes().len()],
                past_jumps: network.past_jumps(),
            },
            open: vec![false; network.nodes().len()],
            entered: vec![false; 3],
            shared: IdTable::default(),
            first_position: 0,
            link_ids: FxHashMap::default(),
        };
        builder.automaton.positions.reserve_exact(network.nodes().len());
        for process in network.process_ids() {
            builder.add_process(process);
        }
        builder.automaton.positions.shrink_to_fit();
        builder.automaton
    }

    #[inline(always)]
    pub fn action(&self, position: PositionId) -> &Action {
        &self.positions.as_slice()[position.index()].action
    }

    /// The processes that `action` may communicate with.
    pub fn peers(&self, action: &Action) -> impl Iterator<Item = ProcessId> {
        let senders = action.incoming().iter().map(|link| self.links[link.index()].from);
        senders.chain(action.as_send().map(|(link, ..)| self.links[link.index()].to))
    }

    pub fn position_of(&self, node: NodeId) -> PositionId {
        match self.past_jumps[node.index()] {
            Some(node) => self.of_node[node.index()].expect("visited before its parent"),
            None => Self::ENDLESS,
        }
    }

    /// Two nodes with equal keys share a position. The key is the node's behaviour, with positions
    /// in place of its continuations, and its tag, `is_midway` and `value`.
    fn key(&self, node: &Node) -> (Behaviour, Option<Symbol>, bool, Option<ExprId>) {
        let mut behaviour = node.behaviour.clone();
        behaviour.redirect(|next| NodeId(self.position_of(next).0));
        if let Behaviour::Offer { arms, .. } = &mut behaviour {
            arms.sort_unstable();
        }
        (behaviour, node.tag, node.is_midway, node.value)
    }
}

struct Builder<'a> {
    network: &'a Network,
    automaton: Automaton,
    /// The nodes on the path of the depth-first walk.
    open: Vec<bool>,
    /// The positions that some edge leads to.
    entered: Vec<bool>,
    /// The positions of the current process, by their [`Automaton::key`].
    shared: IdTable,
    first_position: usize,
    link_ids: FxHashMap<(ProcessId, ProcessId), LinkId>,
}

impl Builder<'_> {
    /// Gives nodes their positions in post-order, so that continuations are shared bottom-up.
    fn add_process(&mut self, process: ProcessId) {
        self.shared = IdTable::default();
        self.first_position = self.automaton.positions.len();
        let entry = self.network.process(process).entry;
        let mut path: Vec<(NodeId, usize)> = Vec::new();
        self.visit(entry, &mut path);
        while let Some((node, done)) = path.last_mut() {
            let node = *node;
            if let Some(next) = self.network.node(node).behaviour.successor(*done) {
                *done += 1;
                self.visit(next, &mut path);
            } else {
                path.pop();
                self.open[node.index()] = false;
                self.close(process, node);
            }
        }
        let entry = self.automaton.position_of(entry);
        self.enter(entry);
        self.automaton.entries.push(entry);
    }

    fn visit(&mut self, node: NodeId, path: &mut Vec<(NodeId, usize)>) {
        let Some(node) = self.automaton.past_jumps[node.index()] else { return };
        if self.automaton.of_node[node.index()].is_some() {
            return;
        }
        if self.open[node.index()] {
            // A loop's head needs its position before the loop's body can be compared.
            self.automaton.of_node[node.index()] = Some(self.reserve(node));
        } else {
            self.open[node.index()] = true;
            path.push((node, 0));
        }
    }

    /// Adds a position for `node`, whose action is filled in later.
    fn reserve(&mut self, node: NodeId) -> PositionId {
        let is_midway = self.network.node(node).is_midway;
        let position =
            Position { action: Action::Stop, node: Some(node), is_join: false, is_midway };
        self.automaton.positions.push(position);
        self.entered.push(false);
        PositionId::new(self.entered.len() - 1)
    }

    /// Gives a node its position, once its continuations have theirs.
    fn close(&mut self, process: ProcessId, id: NodeId) {
        let node = self.network.node(id);
        let position = match node.behaviour {
            Behaviour::Stop => Automaton::STOP,
            Behaviour::Fail => Automaton::FAIL,
            Behaviour::Jump { .. } => unreachable!("the walk skips jumps"),
            Behaviour::Send { .. }
            | Behaviour::Receive { .. }
            | Behaviour::Select { .. }
            | Behaviour::Offer { .. }
            | Behaviour::If { .. }
            | Behaviour::Race { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. }
            | Behaviour::Compare { .. } => {
                let (network, automaton) = (self.network, &self.automaton);
                let key = automaton.key(node);
                let is_same = |position: usize| {
                    automaton.positions[position]
                        .node
                        .is_some_and(|other| automaton.key(network.node(other)) == key)
                };
                let (reserved, fresh) = (automaton.of_node[id.index()], automaton.positions.len());
                let next = key.0.successor(0).map_or(0, |next| next.index());
                let anchor = (next + 1).saturating_sub(self.first_position);
                let shared = self.shared.anchored_entry(
                    anchor,
                    || FxBuildHasher.hash_one(&key),
                    fresh,
                    is_same,
                );
                if let Some(head) = reserved {
                    *shared = head.0;
                }
                let position = PositionId(*shared);
                if position.index() == fresh {
                    self.reserve(id);
                }
                if position.index() == fresh || reserved.is_some() {
                    self.automaton.positions[position.index()].action =
                        self.action(process, &key.0);
                }
                position
            }
        };
        self.automaton.of_node[id.index()] = Some(position);
    }

    /// The action of a behaviour whose continuations are already positions.
    fn action(&mut self, process: ProcessId, behaviour: &Behaviour) -> Action {
        let mut index = 0;
        while let Some(next) = behaviour.successor(index) {
            self.enter(PositionId(next.0));
            index += 1;
        }
        let at = |node: NodeId| PositionId(node.0);
        match *behaviour {
            Behaviour::Send { to, ty, next, .. } => {
                let link = self.link(process, to);
                Action::Send { link, message: MessageKind::Value(ty), next: at(next) }
            }
            Behaviour::Select { to, label, next } => {
                let link = self.link(process, to);
                Action::Send { link, message: MessageKind::Label(label), next: at(next) }
            }
            Behaviour::Receive { from, ty, next } => {
                Action::Receive { link: self.link(from, process), ty, next: at(next) }
            }
            Behaviour::Offer { from, ref arms } => Action::Offer {
                link: self.link(from, process),
                arms: arms.iter().map(|&(label, next)| (label, at(next))).collect(),
            },
            Behaviour::Compare { from, then, otherwise } => {
                let link = self.link(from, process);
                Action::Compare { link, branches: [at(then), at(otherwise)].into() }
            }
            Behaviour::If { then, otherwise, .. } => {
                Action::Choose { branches: [at(then), at(otherwise)].into() }
            }
            // The search for races reads these steps off their nodes. It needs only their links.
            Behaviour::Race { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. } => {
                if let Some(peer) = behaviour.peer() {
                    self.link(peer, process);
                }
                Action::Choose { branches: behaviour.successors().map(at).collect() }
            }
            Behaviour::Jump { .. } | Behaviour::Stop | Behaviour::Fail => {
                unreachable!("jumps are skipped, and endings have fixed positions")
            }
        }
    }

    /// Notes an edge into `position`. A second one makes it a join.
    fn enter(&mut self, position: PositionId) {
        if std::mem::replace(&mut self.entered[position.index()], true) {
            self.automaton.positions[position.index()].is_join = true;
        }
    }

    fn link(&mut self, from: ProcessId, to: ProcessId) -> LinkId {
        *self.link_ids.entry((from, to)).or_insert_with(|| {
            let link = LinkId::new(self.automaton.links.len());
            self.automaton.links.push(LinkEnds { from, to });
            self.automaton.incoming[to.index()].push(link);
            link
        })
    }
}
