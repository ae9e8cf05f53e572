//! Each process as a small automaton, in which equal continuations are one position.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::graph::IdTable;
use crate::ids::id;
use crate::network::{Behaviour, Network, Node};
use crate::{NodeId, ProcessId, Symbol};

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
pub(crate) enum Message {
    /// A value, with its type if the sender states one.
    Value(Option<Symbol>),
    Label(Symbol),
}

/// The next action of a process.
#[derive(Clone, Debug)]
pub(crate) enum Action {
    Send {
        link: LinkId,
        message: Message,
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
    Compare {
        link: LinkId,
        then: PositionId,
        otherwise: PositionId,
    },
    If {
        then: PositionId,
        otherwise: PositionId,
    },
    Stop,
    Fail,
    /// Runs for ever, and never again talks to a process that is not endless too.
    Endless,
}

impl Action {
    /// Where this action goes on `message`, if it can take it. `then` decides a comparison.
    pub fn after(&self, message: Message, then: bool) -> Option<PositionId> {
        match (self, message) {
            (Self::Receive { ty: Some(wanted), .. }, Message::Value(Some(sent)))
                if *wanted != sent =>
            {
                None
            }
            (Self::Receive { next, .. }, Message::Value(_)) => Some(*next),
            (Self::Compare { then: next, .. }, Message::Value(_)) if then => Some(*next),
            (Self::Compare { otherwise, .. }, Message::Value(_)) => Some(*otherwise),
            (Self::Offer { arms, .. }, Message::Label(label)) => {
                arms.binary_search_by_key(&label, |arm| arm.0).ok().map(|arm| arms[arm].1)
            }
            _ => None,
        }
    }

    /// The link that this action reads.
    pub fn incoming(&self) -> Option<LinkId> {
        match *self {
            Self::Receive { link, .. } | Self::Offer { link, .. } | Self::Compare { link, .. } => {
                Some(link)
            }
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Position {
    pub action: Action,
    /// One of the nodes that this position stands for. The three endings have none.
    pub node: Option<NodeId>,
    /// Whether there are several ways to get here, so that two runs may meet.
    pub is_join: bool,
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
    pub links: Vec<LinkEnds>,
    /// The links into each process.
    pub incoming: Vec<Vec<LinkId>>,
    /// The position of each node that its process can reach on its own.
    pub of_node: Vec<Option<PositionId>>,
    /// For each node, the first node from there on that is no jump. A cycle of jumps has none.
    pub landing: Vec<Option<NodeId>>,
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
                links: Vec::new(),
                incoming: vec![Vec::new(); processes.len()],
                of_node: vec![None; network.nodes().len()],
                landing: landings(network),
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
        &self.positions[position.index()].action
    }

    fn position_of(&self, node: NodeId) -> PositionId {
        match self.landing[node.index()] {
            Some(node) => self.of_node[node.index()].expect("visited before its parent"),
            None => Self::ENDLESS,
        }
    }

    /// What equal nodes have in common: a behaviour with positions for continuations, and a tag.
    fn key(&self, node: &Node) -> (Behaviour, Option<Symbol>, bool) {
        let mut behaviour = node.behaviour.clone();
        behaviour.redirect(|next| NodeId(self.position_of(next).0));
        if let Behaviour::Offer { arms, .. } = &mut behaviour {
            arms.sort_unstable();
        }
        (behaviour, node.tag, node.is_midway)
    }
}

fn landings(network: &Network) -> Vec<Option<NodeId>> {
    let count = network.nodes().len();
    let (mut landing, mut seen, mut path) = (vec![None; count], vec![false; count], Vec::new());
    for start in 0..count {
        let mut at = start;
        while !seen[at] {
            seen[at] = true;
            match network.nodes()[at].behaviour {
                Behaviour::Jump { next, .. } => {
                    path.push(at);
                    at = next.index();
                }
                _ => landing[at] = Some(NodeId::new(at)),
            }
        }
        while let Some(jump) = path.pop() {
            landing[jump] = landing[at];
        }
    }
    landing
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
        let Some(node) = self.automaton.landing[node.index()] else { return };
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

    fn reserve(&mut self, node: NodeId) -> PositionId {
        let is_midway = self.network.node(node).is_midway;
        let position =
            Position { action: Action::Stop, node: Some(node), is_join: false, is_midway };
        self.automaton.positions.push(position);
        self.entered.push(false);
        PositionId::new(self.entered.len() - 1)
    }

    fn close(&mut self, process: ProcessId, id: NodeId) {
        let node = self.network.node(id);
        let position = match node.behaviour {
            Behaviour::Stop => Automaton::STOP,
            Behaviour::Fail => Automaton::FAIL,
            _ => {
                let (network, automaton) = (self.network, &self.automaton);
                let key = automaton.key(node);
                let is_twin = |position: usize| {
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
                    is_twin,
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
                Action::Send { link, message: Message::Value(ty), next: at(next) }
            }
            Behaviour::Select { to, label, next } => {
                let link = self.link(process, to);
                Action::Send { link, message: Message::Label(label), next: at(next) }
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
                Action::Compare { link, then: at(then), otherwise: at(otherwise) }
            }
            Behaviour::If { then, otherwise, .. } => {
                Action::If { then: at(then), otherwise: at(otherwise) }
            }
            Behaviour::Jump { .. } | Behaviour::Stop | Behaviour::Fail => {
                unreachable!("jumps are skipped, and endings have fixed positions")
            }
        }
    }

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
