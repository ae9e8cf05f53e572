//! What a process does at each position, in the form that the search for races needs.

use rustc_hash::FxHashMap;

use super::failures::Failures;
use crate::ProcessId;
use crate::check::automaton::{Action, Automaton, LinkId, PositionId};
use crate::network::{Behaviour, Network};

/// A tree of conditionals with more nodes than this is not fused into one send.
const LARGEST_FUSED_TREE: usize = 128;

pub(super) enum Step {
    /// The process has stopped or failed, or is endless.
    Out,
    /// A local conditional.
    Choose([PositionId; 2]),
    /// Any one of `sends`: a plain send, or a tree of conditionals whose leaves all send on `link`.
    /// Nobody can tell which branch was taken before the message comes, so the choice waits too.
    Send {
        link: LinkId,
        sends: Box<[PositionId]>,
    },
    Close {
        link: LinkId,
        next: PositionId,
    },
    /// A race. A plain receive and a lone `ended` are races of one arm.
    Wait(Box<[Arm]>),
}

impl Step {
    pub fn arms(&self) -> &[Arm] {
        if let Self::Wait(arms) = self { arms } else { &[] }
    }

    /// The links that it waits on, and for each whether it sends there.
    pub fn links(&self) -> Vec<(LinkId, bool)> {
        let link = |arm: &Arm| match *arm {
            Arm::Send { link, .. } => Some((link, true)),
            Arm::Listen { link, .. } | Arm::Peek { link, .. } | Arm::Ended { link, .. } => {
                Some((link, false))
            }
            Arm::Timeout { .. } | Arm::Event { .. } => None,
        };
        match self {
            Self::Send { link, .. } => vec![(*link, true)],
            Self::Wait(arms) => arms.iter().filter_map(link).collect(),
            Self::Out | Self::Choose(_) | Self::Close { .. } => Vec::new(),
        }
    }
}

/// The ends of a peer that an arm waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Any,
    Returned,
    /// It has failed, or the connection with it is lost.
    Failed,
}

/// `at` is the position of the arm itself.
pub(super) enum Arm {
    Send {
        link: LinkId,
        at: PositionId,
    },
    /// All the arms that receive from one link.
    Listen {
        link: LinkId,
        arms: Vec<PositionId>,
    },
    Peek {
        link: LinkId,
        at: PositionId,
        next: PositionId,
    },
    Ended {
        link: LinkId,
        end: End,
        at: PositionId,
        next: PositionId,
    },
    Timeout {
        at: PositionId,
        next: PositionId,
    },
    Event {
        at: PositionId,
        next: PositionId,
    },
}

pub(super) struct Steps<'a> {
    pub automaton: &'a Automaton,
    /// Indexed by position.
    pub at: Box<[Step]>,
    pub failures: Option<Failures<'a>>,
}

struct Compiler<'a> {
    network: &'a Network,
    automaton: &'a Automaton,
    links: FxHashMap<(ProcessId, ProcessId), LinkId>,
}

impl<'a> Steps<'a> {
    pub fn new(network: &Network, automaton: &'a Automaton) -> Self {
        let links = automaton.links.iter().enumerate();
        let links = links.map(|(link, ends)| ((ends.from, ends.to), LinkId::new(link))).collect();
        let compiler = Compiler { network, automaton, links };
        let mut at: Box<[Step]> = automaton.positions.iter().map(|_| Step::Out).collect();
        for (process, &entry) in network.process_ids().zip(&automaton.entries) {
            let mut pending = vec![entry];
            while let Some(position) = pending.pop() {
                if matches!(at[position.index()], Step::Out) {
                    at[position.index()] = compiler.step(process, position);
                    let action = automaton.action(position);
                    pending.extend((0..).map_while(|index| action.successor(index)));
                }
            }
        }
        let find_link = |from, to| compiler.links.get(&(from, to)).copied();
        Self { automaton, failures: Failures::new(automaton, &at, find_link), at }
    }
}

impl Compiler<'_> {
    fn behaviour(&self, position: PositionId) -> &Behaviour {
        let node = self.automaton.positions[position.index()].node;
        node.map_or(&Behaviour::Stop, |node| &self.network.node(node).behaviour)
    }

    fn step(&self, process: ProcessId, position: PositionId) -> Step {
        let branches = self.automaton.action(position).branches();
        match *self.behaviour(position) {
            Behaviour::Stop | Behaviour::Fail | Behaviour::Jump { .. } => Step::Out,
            Behaviour::Send { .. } | Behaviour::Select { .. } | Behaviour::If { .. } => {
                self.fused(position).unwrap_or_else(|| Step::Choose([branches[0], branches[1]]))
            }
            Behaviour::Close { peer, .. } => {
                Step::Close { link: self.links[&(peer, process)], next: branches[0] }
            }
            Behaviour::Race { .. } => self.wait(process, branches),
            Behaviour::Receive { .. }
            | Behaviour::Offer { .. }
            | Behaviour::Compare { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. } => self.wait(process, &[position]),
        }
    }

    /// The send that `root` is, or that its conditionals all end in. A loop of conditionals unfolds
    /// into a tree that is too large.
    fn fused(&self, root: PositionId) -> Option<Step> {
        let (mut only_link, mut sends, mut pending) = (None, Vec::new(), vec![root]);
        for _ in 0..LARGEST_FUSED_TREE {
            let Some(at) = pending.pop() else {
                return Some(Step::Send { link: only_link?, sends: sends.into() });
            };
            let action = self.automaton.action(at);
            if let Behaviour::If { .. } = self.behaviour(at) {
                pending.extend(action.branches().iter().rev());
                continue;
            }
            let (link, ..) = action.as_send()?;
            if *only_link.get_or_insert(link) != link {
                return None;
            }
            if !sends.contains(&at) {
                sends.push(at);
            }
        }
        None
    }

    fn wait(&self, process: ProcessId, written: &[PositionId]) -> Step {
        let (mut arms, mut listeners) = (Vec::new(), FxHashMap::default());
        for &at in written {
            match *self.automaton.action(at) {
                Action::Send { link, .. } => arms.push(Arm::Send { link, at }),
                Action::Receive { link, .. }
                | Action::Offer { link, .. }
                | Action::Compare { link, .. } => {
                    let index = *listeners.entry(link).or_insert(arms.len());
                    match arms.get_mut(index) {
                        Some(Arm::Listen { arms, .. }) => arms.push(at),
                        Some(_) | None => arms.push(Arm::Listen { link, arms: vec![at] }),
                    }
                }
                Action::Choose { .. } | Action::Stop | Action::Fail | Action::Endless => {
                    arms.push(self.silent_arm(process, at));
                }
            }
        }
        Step::Wait(arms.into())
    }

    /// An arm that moves no message.
    fn silent_arm(&self, process: ProcessId, at: PositionId) -> Arm {
        let behaviour = self.behaviour(at);
        assert!(behaviour.may_be_an_arm(), "{behaviour:?} cannot be an arm of a race");
        let next = self.automaton.action(at).branches()[0];
        let Some(peer) = behaviour.peer() else {
            let is_timer = matches!(behaviour, Behaviour::Timeout { .. });
            return if is_timer { Arm::Timeout { at, next } } else { Arm::Event { at, next } };
        };
        let link = self.links[&(peer, process)];
        if let Behaviour::Peek { .. } = behaviour {
            Arm::Peek { link, at, next }
        } else if let Behaviour::EndedAs { has_failed, .. } = *behaviour {
            Arm::Ended { link, end: if has_failed { End::Failed } else { End::Returned }, at, next }
        } else {
            Arm::Ended { link, end: End::Any, at, next }
        }
    }
}
