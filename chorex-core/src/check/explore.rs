//! The search: follows the schedule depth first, down every branch of each conditional.
//!
//! A run ends in a standstill, which `standstill` judges, or in a loop that nothing leaves, which
//! `endless` sets aside. Such a loop is a bottom strongly connected component of the states.

use std::ops::Range;

use super::Options;
use super::automaton::Automaton;
use super::endless::{LoopActivity, Retirement};
use super::machine::{Machine, Move, Transition};
use super::standstill::Blame;
use super::store::Snapshot;
use crate::graph::Tarjan;

/// After the first fault, how many more states to spend on other faults and on shorter runs.
const STATES_AFTER_FAULT: usize = 10_000;
/// The [`Machine::work`] that is allowed for each state of the limit, and in any case.
const WORK_PER_STATE: usize = 16;
const SPARE_WORK: usize = 1_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    FirstFault,
    EveryFault,
}

/// The explored states. Only those where runs may fork or meet are vertices, and an edge holds all
/// the transitions between two of them.
#[derive(Clone, Debug, Default)]
pub(super) struct StateGraph {
    /// Vertex 0 is the initial state.
    pub vertices: Vec<Vertex>,
    /// In the order of discovery, so the source of an edge is the target of an earlier one.
    pub edges: Vec<Edge>,
    pub transitions: Vec<Transition>,
}

#[derive(Clone, Debug)]
pub(super) struct Vertex {
    state: Snapshot,
    /// The start of the list of its edges, which [`Edge::earlier`] goes on with.
    latest_edge: Option<u32>,
}

#[derive(Clone, Debug)]
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    /// Indices into [`StateGraph::transitions`].
    pub transitions: Range<usize>,
    /// The edge from the same vertex that was found before this one.
    earlier: Option<u32>,
}

impl StateGraph {
    /// The indices of the edges from `vertex`.
    pub fn edges_from(&self, vertex: usize) -> impl Iterator<Item = u32> + '_ {
        let latest = self.vertices[vertex].latest_edge;
        std::iter::successors(latest, |&edge| self.edges[edge as usize].earlier)
    }
}

/// The state after some `transitions` from a vertex.
#[derive(Clone, Debug)]
pub(super) struct Moment {
    pub vertex: usize,
    pub transitions: Range<usize>,
}

pub(super) struct Search {
    pub graph: StateGraph,
    /// Each fault, with the vertex that shows it.
    pub blames: Vec<(usize, Blame)>,
    /// If the search gave up: where the processes first blocked.
    pub out_of_states: Option<Moment>,
    /// The longest queue seen on each link.
    pub capacities: Vec<usize>,
    pub states: usize,
    /// As [`Machine::work`].
    pub work: usize,
}

/// The [`Machine::work`] that a limit of `states` allows.
pub(crate) fn work_limit(states: usize) -> usize {
    states.saturating_mul(WORK_PER_STATE).max(SPARE_WORK)
}

pub(super) fn explore(automaton: &Automaton, options: &Options, goal: Goal) -> Search {
    let mut explorer = Explorer {
        machine: Machine::new(automaton, options.bound()),
        search: Search {
            graph: StateGraph::default(),
            blames: Vec::new(),
            out_of_states: None,
            capacities: vec![0; automaton.links.len()],
            states: 0,
            work: 0,
        },
        goal,
        // States and edges have ids of 32 bits.
        state_limit: options.max_states.min(u32::MAX as usize / 8),
        work_limit: work_limit(options.max_states),
        vertex_of: Vec::new(),
        path: Vec::new(),
        tarjan: Tarjan::default(),
        retirements: Vec::new(),
        first_block: None,
    };
    if let Err(moment) = explorer.run() {
        explorer.search.out_of_states = Some(explorer.first_block.unwrap_or(moment));
    }
    explorer.search.states = explorer.search.graph.transitions.len() + 1;
    explorer.search.work = explorer.machine.work();
    explorer.search
}

/// A vertex on the path of the depth-first search.
struct Frame {
    vertex: usize,
    /// The move that the schedule takes there, unless it is a standstill.
    action: Option<Move>,
    /// The next branch of that move to explore, and how many it has.
    branch: u32,
    branch_count: u32,
}

struct Explorer<'a> {
    machine: Machine<'a>,
    search: Search,
    goal: Goal,
    state_limit: usize,
    work_limit: usize,
    /// Indexed by snapshot.
    vertex_of: Vec<Option<u32>>,
    path: Vec<Frame>,
    tarjan: Tarjan,
    /// The endless loops that are yet to be set aside, each with one of its vertices.
    retirements: Vec<(usize, Retirement)>,
    /// The state before the first send into a queue.
    first_block: Option<Moment>,
}

impl Explorer<'_> {
    fn run(&mut self) -> Result<(), Moment> {
        let first = self.machine.next_move();
        self.arrive(first);
        loop {
            while let [.., frame] = self.path.as_mut_slice() {
                let Frame { vertex, branch, .. } = *frame;
                frame.branch += 1;
                match frame.action {
                    Some(action) if branch < frame.branch_count => {
                        self.follow(vertex, &[Transition { action, branch }])?;
                    }
                    Some(_) | None => self.leave(vertex),
                }
            }
            let Some((vertex, retirement)) = self.retirements.pop() else { return Ok(()) };
            self.follow(vertex, &retirement.transitions().collect::<Vec<_>>())?;
        }
    }

    /// Adds an edge from `from`: takes `first`, and then follows the schedule to the next vertex.
    fn follow(&mut self, from: usize, mut first: &[Transition]) -> Result<(), Moment> {
        self.machine.restore(self.search.graph.vertices.as_slice()[from].state);
        let start = self.search.graph.transitions.len();
        let mut joined = false;
        while let [transition, rest @ ..] = first {
            joined |= self.take(*transition, from, start)?;
            first = rest;
        }
        let next = loop {
            match self.machine.next_move() {
                Some(action) if !joined && self.machine.branch_count(action) == 1 => {
                    joined = self.take(Transition::from(action), from, start)?;
                }
                next => break next,
            }
        };
        let known = self.search.graph.vertices.len();
        let to = self.arrive(next);
        let graph = &mut self.search.graph;
        let source = &mut graph.vertices.as_mut_slice()[from];
        let earlier = source.latest_edge.replace(graph.edges.len() as u32);
        graph.edges.push(Edge { from, to, transitions: start..graph.transitions.len(), earlier });
        // An edge to a new vertex is reported when the search comes back from it.
        if to < known {
            self.tarjan.edge(from, to);
        }
        Ok(())
    }

    /// Takes one transition of the edge from `vertex` whose transitions begin at `start`. Tells
    /// whether it led to a join, or fails with the current state if a limit is reached.
    fn take(
        &mut self,
        transition: Transition,
        vertex: usize,
        start: usize,
    ) -> Result<bool, Moment> {
        let taken = self.search.graph.transitions.len();
        if taken + 1 >= self.state_limit
            || self.machine.footprint() > self.state_limit
            || self.machine.work() > self.work_limit
        {
            return Err(Moment { vertex, transitions: start..taken });
        }
        let joined = self.machine.apply(transition);
        self.search.graph.transitions.push(transition);
        if let Move::SendAhead(link) = transition.action {
            let capacity = &mut self.search.capacities.as_mut_slice()[link.index()];
            *capacity = self.machine.in_flight(link).max(*capacity);
            self.first_block.get_or_insert(Moment { vertex, transitions: start..taken });
        }
        Ok(joined)
    }

    /// The vertex of the current state. If it is new, `next` is explored from it.
    fn arrive(&mut self, next: Option<Move>) -> usize {
        let state = self.machine.snapshot();
        while self.vertex_of.len() <= state.index() {
            self.vertex_of.push(None);
        }
        let known = &mut self.vertex_of.as_mut_slice()[state.index()];
        if let Some(vertex) = *known {
            return vertex as usize;
        }
        let vertex = self.search.graph.vertices.len();
        *known = Some(vertex as u32);
        self.search.graph.vertices.push(Vertex { state, latest_edge: None });
        self.tarjan.enter(vertex);
        let mut branch_count = 0;
        match next {
            Some(action) => branch_count = self.machine.branch_count(action),
            None => self.machine.blames().into_iter().for_each(|blame| self.record(vertex, blame)),
        }
        self.path.push(Frame { vertex, action: next, branch: 0, branch_count });
        vertex
    }

    fn leave(&mut self, vertex: usize) {
        self.path.pop();
        if let Some(component) = self.tarjan.leave(vertex)
            && component.is_cyclic
            && component.is_bottom
        {
            let activity = activity(&self.search.graph, &mut self.machine, component.members);
            self.machine.restore(self.search.graph.vertices[vertex].state);
            let retirement = activity.finish(&mut self.machine);
            for &link in &retirement.unread {
                self.record(vertex, Blame::unread(link));
            }
            self.retirements.push((vertex, retirement));
        }
        if let [.., parent] = self.path.as_slice() {
            self.tarjan.edge(parent.vertex, vertex);
        }
    }

    /// Notes a fault. The verdict is now known, so little more is spent on the search.
    fn record(&mut self, vertex: usize, blame: Blame) {
        if self.search.blames.is_empty() {
            let taken = self.search.graph.transitions.len();
            let states = match self.goal {
                Goal::FirstFault => 0,
                Goal::EveryFault => 2 * taken + STATES_AFTER_FAULT,
            };
            self.state_limit = self.state_limit.min(states);
            self.work_limit = self.work_limit.min(self.machine.work() + self.work_limit / 8);
        }
        self.search.blames.push((vertex, blame));
    }
}

/// What happens on the edges from `members`, the vertices of an endless loop.
fn activity(graph: &StateGraph, machine: &mut Machine, members: &[usize]) -> LoopActivity {
    let mut activity = LoopActivity::default();
    // A loop repeats a few moves many times, so each is noted once.
    let mut seen = rustc_hash::FxHashSet::default();
    for edge in members.iter().flat_map(|&member| graph.edges_from(member)) {
        let transitions = &graph.transitions[graph.edges[edge as usize].transitions.clone()];
        machine.spend(3 * transitions.len());
        for transition in transitions.iter().filter(|transition| seen.insert(transition.action)) {
            machine.actors(transition.action).into_iter().for_each(|who| activity.note_actor(who));
            if let Move::SendAhead(link) = transition.action {
                let ends = machine.links[link.index()];
                activity.note_queued(ends.from, ends.to);
            }
        }
    }
    activity
}
