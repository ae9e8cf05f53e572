//! The search: follows the schedule, both ways at each conditional, and judges where it ends.
//!
//! A run ends up at a standstill, or in a bottom strongly connected component. The processes
//! that act in such a component never again talk to those that do not, or they would wait, and
//! the component would not be a cycle. So they are retired, and the search goes on with the rest.
//! No step is ignored for ever, and independent loops are never multiplied together.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::Options;
use super::automaton::{Automaton, LinkId};
use super::machine::{Machine, Move, Step};
use super::standstill::Jam;
use super::store::Snapshot;
use crate::ProcessId;

/// After the first fault, how many more states to spend on other faults and on shorter runs.
const STATES_AFTER_FAULT: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    FirstFault,
    EveryFault,
}

/// The explored states. Only those where runs may fork or meet are vertices.
#[derive(Clone, Debug, Default)]
pub(super) struct Graph {
    /// Vertex 0 is the initial state.
    pub vertices: Vec<Vertex>,
    /// In the order of discovery, so the source of an edge is the target of an earlier one.
    pub edges: Vec<Edge>,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug)]
pub(super) struct Vertex {
    state: Snapshot,
    /// The two branches, and the edge that retires a bottom component from here.
    pub edges: [Option<u32>; 3],
    /// Tarjan's low link. The vertex's own index is its preorder number.
    low: u32,
    is_on_stack: bool,
    has_exit: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub steps: Range<usize>,
}

/// The state after some `steps` from a vertex.
#[derive(Clone, Debug)]
pub(super) struct Moment {
    pub vertex: usize,
    pub steps: Range<usize>,
}

pub(super) struct Search {
    pub graph: Graph,
    pub jams: Vec<(usize, Jam)>,
    /// If the search gave up: where the processes first blocked.
    pub out_of_states: Option<Moment>,
    pub capacities: Vec<usize>,
    pub states: usize,
}

pub(super) fn explore(automaton: &Automaton, options: &Options, goal: Goal) -> Search {
    let mut explorer = Explorer {
        machine: Machine::new(automaton, options.bound()),
        search: Search {
            graph: Graph::default(),
            jams: Vec::new(),
            out_of_states: None,
            capacities: vec![0; automaton.links.len()],
            states: 0,
        },
        goal,
        limit: options.max_states.min(u32::MAX as usize / 8),
        vertex_of: Vec::new(),
        path: Vec::new(),
        component_stack: Vec::new(),
        retirements: Vec::new(),
        first_block: None,
    };
    if let Err(moment) = explorer.run() {
        explorer.search.out_of_states = Some(explorer.first_block.unwrap_or(moment));
    }
    explorer.search.states = explorer.search.graph.steps.len() + 1;
    explorer.search
}

struct Frame {
    vertex: usize,
    /// The steps still to take from it, the last first.
    steps: [Option<Step>; 2],
}

struct Explorer<'a> {
    machine: Machine<'a>,
    search: Search,
    goal: Goal,
    limit: usize,
    /// Indexed by snapshot.
    vertex_of: Vec<Option<u32>>,
    path: Vec<Frame>,
    component_stack: Vec<usize>,
    /// A vertex of a bottom component, and the processes that act in it.
    retirements: Vec<(usize, Vec<ProcessId>)>,
    first_block: Option<Moment>,
}

impl Explorer<'_> {
    fn run(&mut self) -> Result<(), Moment> {
        let first = self.machine.next_move();
        self.arrive(first);
        loop {
            while let Some(frame) = self.path.last_mut() {
                let vertex = frame.vertex;
                match frame.steps[1].take().or_else(|| frame.steps[0].take()) {
                    Some(step) => self.follow(vertex, usize::from(!step.then), &[step])?,
                    None => self.leave(vertex),
                }
            }
            let Some((vertex, active)) = self.retirements.pop() else { return Ok(()) };
            let steps: Vec<Step> =
                active.into_iter().map(|process| Move::Retire(process).into()).collect();
            self.follow(vertex, 2, &steps)?;
        }
    }

    /// Takes `first` from `from`, and then the schedule's steps up to the next vertex.
    fn follow(&mut self, from: usize, slot: usize, first: &[Step]) -> Result<(), Moment> {
        self.machine.restore(self.search.graph.vertices[from].state);
        let start = self.search.graph.steps.len();
        let mut joined = false;
        for &step in first {
            joined |= self.take(step, from, start)?;
        }
        let next = loop {
            match self.machine.next_move() {
                Some(action) if !joined && !self.machine.branches(action) => {
                    joined = self.take(action.into(), from, start)?;
                }
                next => break next,
            }
        };
        let known = self.search.graph.vertices.len();
        let to = self.arrive(next);
        let graph = &mut self.search.graph;
        graph.vertices[from].edges[slot] = Some(graph.edges.len() as u32);
        graph.edges.push(Edge { from, to, steps: start..graph.steps.len() });
        if to < known {
            self.link(from, to);
        }
        Ok(())
    }

    fn take(&mut self, step: Step, vertex: usize, start: usize) -> Result<bool, Moment> {
        let taken = self.search.graph.steps.len();
        if taken + 1 >= self.limit || self.machine.footprint() > self.limit {
            return Err(Moment { vertex, steps: start..taken });
        }
        let joined = self.machine.apply(step);
        self.search.graph.steps.push(step);
        if let Move::SendAhead(link) = step.action {
            let capacity = &mut self.search.capacities[link.index()];
            *capacity = self.machine.in_flight(link).max(*capacity);
            self.first_block.get_or_insert(Moment { vertex, steps: start..taken });
        }
        Ok(joined)
    }

    /// The vertex of the current state. If it is new, `next` is explored from it.
    fn arrive(&mut self, next: Option<Move>) -> usize {
        let state = self.machine.snapshot();
        if self.vertex_of.len() <= state.index() {
            self.vertex_of.resize(state.index() + 1, None);
        }
        if let Some(vertex) = self.vertex_of[state.index()] {
            return vertex as usize;
        }
        let vertex = self.search.graph.vertices.len();
        self.vertex_of[state.index()] = Some(vertex as u32);
        self.search.graph.vertices.push(Vertex {
            state,
            edges: [None; 3],
            low: vertex as u32,
            is_on_stack: true,
            has_exit: false,
        });
        let branch = next.filter(|&action| self.machine.branches(action));
        let otherwise = branch.map(|action| Step { action, then: false });
        self.path.push(Frame { vertex, steps: [otherwise, next.map(Step::from)] });
        self.component_stack.push(vertex);
        if next.is_none() {
            self.machine.jams().into_iter().for_each(|jam| self.record(vertex, jam));
        }
        vertex
    }

    fn link(&mut self, from: usize, to: usize) {
        let vertices = &mut self.search.graph.vertices;
        if vertices[to].is_on_stack {
            vertices[from].low = vertices[from].low.min(vertices[to].low);
        } else {
            vertices[from].has_exit = true;
        }
    }

    fn leave(&mut self, vertex: usize) {
        self.path.pop();
        let vertices = &mut self.search.graph.vertices;
        if vertices[vertex].low as usize == vertex {
            let start = self.component_stack.partition_point(|&member| member < vertex);
            let mut is_endless = vertices[vertex].edges[0].is_some();
            for &member in &self.component_stack[start..] {
                vertices[member].is_on_stack = false;
                is_endless &= !vertices[member].has_exit;
            }
            if is_endless {
                self.retire(vertex, start);
            }
            self.component_stack.truncate(start);
        }
        if let Some(parent) = self.path.last() {
            self.link(parent.vertex, vertex);
        }
    }

    /// Judges the bottom component that begins at `start` on the component stack.
    fn retire(&mut self, root: usize, start: usize) {
        let (graph, automaton) = (&self.search.graph, self.machine.automaton);
        let mut active = FxHashSet::default();
        let mut read = FxHashSet::<LinkId>::default();
        let members = self.component_stack[start..].iter();
        for &edge in members.flat_map(|&member| graph.vertices[member].edges.iter().flatten()) {
            for step in &graph.steps[graph.edges[edge as usize].steps.clone()] {
                match step.action {
                    // Whatever is sent ahead on a cycle is also taken on it.
                    Move::Take(link) | Move::Meet(link) | Move::SendAhead(link) => {
                        let ends = automaton.links[link.index()];
                        if read.insert(link) {
                            active.extend([ends.from, ends.to]);
                        }
                    }
                    Move::Decide(process) | Move::Retire(process) => _ = active.insert(process),
                }
            }
        }
        let mut active: Vec<ProcessId> = active.into_iter().collect();
        active.sort_unstable();
        self.machine.restore(graph.vertices[root].state);
        for &link in active.iter().flat_map(|process| &automaton.incoming[process.index()]) {
            if self.machine.in_flight(link) > 0 && !read.contains(&link) {
                self.record(root, Jam::unread(link));
            }
        }
        self.retirements.push((root, active));
    }

    fn record(&mut self, vertex: usize, jam: Jam) {
        let taken = self.search.graph.steps.len();
        self.limit = self.limit.min(match self.goal {
            Goal::FirstFault => 0,
            Goal::EveryFault => 2 * taken + STATES_AFTER_FAULT,
        });
        self.search.jams.push((vertex, jam));
    }
}
