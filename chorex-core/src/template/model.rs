//! A network that was unrolled from a template, and how the two relate.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::{AssumptionId, Cell, HolderId, Meetings, Order, Value};
use crate::check::{Event, Fault, Point};
use crate::graph::reachable;
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId, Site, Symbol};

/// A network, and how it relates to its template.
#[derive(Clone, Debug, Default)]
pub struct Model {
    /// The network.
    pub network: Network,
    /// The definition and the member number of each process.
    pub members: Vec<(usize, usize)>,
    /// How many processes each definition has. With `None`, one process stands for every member of
    /// a family of any size: its *representative*. A model that has one is an *outline*.
    pub sizes: Vec<Option<usize>>,
    /// The representatives.
    pub families: Vec<OutlinedFamily>,
    /// What each step with a representative means.
    pub family_steps: FxHashMap<NodeId, FamilyStep>,
    /// The `for` loops over known ranges that were too long to unroll.
    pub too_long: BTreeSet<Site>,
    /// The assumptions that the network rests on, each with its greatest value.
    pub assumptions: BTreeMap<AssumptionId, i128>,
    /// The definitions whose processes rest on more than basic formulas. A run has to confirm that
    /// they do as the network says.
    pub monitored: BTreeSet<usize>,
    /// The receives and offers that make use of the value that they get.
    pub learners: BTreeSet<Site>,
    /// The conditionals that have to do with followed values.
    pub tests: FxHashMap<NodeId, Test>,
    /// For each race, a bit for each of its guarded arms that is enabled.
    pub enabled_guards: FxHashMap<NodeId, u32>,
    /// The messages by which the players of a part meet.
    pub meetings: Meetings,
    pub(super) meanings: FxHashMap<Symbol, Meaning>,
}

/// A family of any size.
#[derive(Clone, Copy, Debug)]
pub struct OutlinedFamily {
    /// Its representative.
    pub process: ProcessId,
    /// The fewest members that it can have.
    pub least: usize,
    /// Whether members join during the run.
    pub is_open: bool,
}

/// What a step with a representative means. All but the first two are `Peek` nodes, which only
/// carry the step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FamilyStep {
    /// A communication with the member that this holder has bound.
    With(HolderId),
    /// A communication with each member in turn. The arms of such an offer go on at one node.
    WithAll,
    /// An arm of a race: `next()` yields a member.
    Next(HolderId),
    /// An arm of the same race: `next()` gives `None`.
    NoNext,
    /// A loop starts, with every member unvisited.
    Tour(HolderId),
    /// The loop binds an unvisited member. Its race has only this arm and `TourEnd`.
    Visit(HolderId, Order),
    /// Nobody is left to visit.
    TourEnd(HolderId, Order),
    /// `get(i)` binds any member.
    Pick(HolderId),
}

/// What a label of the network stands for. A followed value travels as a label, since the check
/// follows only those.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Meaning {
    /// The user's label, or `None` for a plain send.
    pub label: Option<Symbol>,
    /// The value or the payload, if it is followed.
    pub value: Option<Value>,
}

/// How a conditional relates to followed values.
#[derive(Clone, Debug)]
pub enum Test {
    /// They decide it, so its node is a jump.
    Decided {
        /// Whether the condition holds.
        outcome: bool,
        /// The values that it read.
        readings: Vec<(Cell, Value)>,
    },
    /// It tests a variable whose value is not known, and the outcome is remembered.
    Learnt,
    /// It tests an expression that the check cannot work out, and the outcome is remembered.
    Remembered,
    /// It can go either way, because it reads a counter that has passed the bound.
    PastBound,
}

/// A conditional on the way to a fault that followed values decided.
#[derive(Clone, Copy, Debug)]
pub struct Decision<'a> {
    /// Where it is.
    pub at: Point,
    /// Whether the condition holds.
    pub outcome: bool,
    /// The values that it read.
    pub readings: &'a [(Cell, Value)],
}

impl Model {
    /// The meaning of a label of the network, or of a message that has none.
    pub fn meaning(&self, label: Option<Symbol>) -> Meaning {
        let special = label.and_then(|label| self.meanings.get(&label).copied());
        special.unwrap_or(Meaning { label, value: None })
    }

    /// The user's label that `label` stands for, as text.
    pub fn written_label(&self, label: Option<Symbol>) -> Option<&str> {
        self.meaning(label).label.map(|label| self.network.symbols.text(label))
    }

    /// Whether some process can get to code that surely fails the run.
    pub fn has_sure_failure(&self) -> bool {
        let (nodes, start) = (self.network.nodes(), self.network.nodes().len());
        let reached = reachable(start + 1, start, |node| match nodes.get(node) {
            Some(node) => node.behaviour.successors().map(NodeId::index).collect::<Vec<_>>(),
            None => (self.network.processes().iter().filter(|process| !process.may_fail))
                .map(|process| process.entry.index())
                .collect(),
        });
        nodes
            .iter()
            .zip(reached)
            .any(|(node, is_reached)| is_reached && node.behaviour == Behaviour::Fail)
    }

    /// The conditionals on the way to `fault` that went one way for no reason that the check knows.
    pub fn guesses<'a>(&'a self, fault: &'a Fault) -> impl Iterator<Item = Point> + 'a {
        fault.run.iter().filter_map(|event| match *event {
            Event::Branch { at, .. } => {
                (!matches!(self.tests.get(&at.node), Some(Test::Learnt))).then_some(at)
            }
            Event::Message { .. }
            | Event::Sent { .. }
            | Event::Taken { .. }
            | Event::Won { .. }
            | Event::Passed { .. }
            | Event::Dropped { .. }
            | Event::Lost { .. }
            | Event::Failed { .. } => None,
        })
    }

    /// The conditionals on the way to `fault` that followed values decided, in each process's
    /// order.
    pub fn decisions(&self, fault: &Fault) -> Vec<Decision<'_>> {
        let steps = fault.run.iter().flat_map(|event| match *event {
            Event::Message { send, receive } => vec![send, receive],
            Event::Sent { send: at } | Event::Taken { receive: at, .. } => vec![at],
            Event::Branch { at, .. }
            | Event::Won { at, .. }
            | Event::Passed { at }
            | Event::Dropped { send: at } => vec![at],
            Event::Lost { .. } | Event::Failed { .. } => Vec::new(),
        });
        let standing = fault.culprits.iter().chain([&fault.peer]).copied();
        let mut last_steps: FxHashMap<ProcessId, NodeId> = FxHashMap::default();
        let mut decisions = Vec::new();
        for Point { process, node } in steps.chain(standing) {
            let starts: Vec<NodeId> = match last_steps.insert(process, node) {
                Some(last) => self.network.node(last).behaviour.successors().collect(),
                None => vec![self.network.process(process).entry],
            };
            let jumps = starts.into_iter().find_map(|start| self.jumps_between(start, node));
            for node in jumps.into_iter().flatten() {
                if let Some(Test::Decided { outcome, readings }) = self.tests.get(&node) {
                    decisions.push(Decision {
                        at: Point { process, node },
                        outcome: *outcome,
                        readings,
                    });
                }
            }
        }
        decisions
    }

    /// The jumps from `start` to `end`, if it leads there by jumps alone.
    fn jumps_between(&self, start: NodeId, end: NodeId) -> Option<Vec<NodeId>> {
        let (mut jumps, mut at) = (Vec::new(), start);
        while at != end {
            let Behaviour::Jump { next, .. } = self.network.node(at).behaviour else { return None };
            if jumps.len() == self.network.nodes().len() {
                return None;
            }
            jumps.push(std::mem::replace(&mut at, next));
        }
        Some(jumps)
    }
}
