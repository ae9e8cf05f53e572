//! One round of the search, at fixed capacities.
//!
//! It goes depth first along the moves that are no events. A bottom component of those moves is
//! all that can be counted on from there, so it is judged. The targets of events are new roots.

use std::collections::VecDeque;
use std::ops::Range;

use super::choose::Chooser;
use super::judge::{Activity, Blame};
use super::moves::{Deed, Move, Moves};
use super::state::{Fate, State};
use super::steps::Steps;
use crate::ProcessId;
use crate::check::automaton::Automaton;
use crate::check::explore::Goal;
use crate::check::store::Snapshot;
use crate::graph::Tarjan;

/// After the first fault, how much more work to spend on other faults and on shorter runs.
const WORK_AFTER_FAULT: usize = 400_000;
/// The work of a vertex and of an edge, besides that of the state and of the choice.
const WORK_PER_VERTEX: usize = 6;
const WORK_PER_EDGE: usize = 5;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub states: usize,
    pub work: usize,
    /// The most that a later round may let a link hold.
    pub capacity: usize,
    pub goal: Goal,
}

#[derive(Clone, Debug)]
pub(crate) struct Vertex {
    pub state: Snapshot,
    /// Indices into [`Round::edges`].
    pub edges: Range<usize>,
    /// The index of the endless loop that it is in.
    pub endless: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub action: Move,
    pub to: usize,
    /// Where its deaths start and end in [`Round::deaths`].
    deaths: [u32; 2],
}

/// A loop that only an event leaves. Its processes are set aside, and the others go on.
#[derive(Clone, Debug)]
pub(crate) struct EndlessLoop {
    /// The vertex at which the search entered it.
    pub head: usize,
    pub retired: Vec<ProcessId>,
    /// The vertex at which the others go on.
    pub rest: usize,
}

/// How a shortest run comes to a vertex: from which, and by which edge unless by a retirement.
pub(crate) type Arrival = (usize, Option<usize>);

#[derive(Clone, Debug)]
pub(crate) struct Round {
    pub bounds: Box<[usize]>,
    /// Restores the snapshot of any vertex.
    pub state: State,
    /// Vertex 0 is the initial state.
    pub vertices: Vec<Vertex>,
    pub edges: Vec<Edge>,
    deaths: Vec<ProcessId>,
    pub loops: Vec<EndlessLoop>,
    /// Each fault, with the vertex that shows it.
    pub faults: Vec<(usize, Blame)>,
    /// Whether every vertex was explored.
    pub is_complete: bool,
    /// The longest queue on each link.
    pub longest: Box<[usize]>,
    pub is_pinned: Box<[bool]>,
    pub work: usize,
}

impl Round {
    pub fn is_undecided(&self) -> bool {
        !self.is_complete && self.faults.is_empty()
    }

    /// The processes that die on `edge`.
    pub fn deaths(&self, edge: &Edge) -> &[ProcessId] {
        &self.deaths[edge.deaths[0] as usize..edge.deaths[1] as usize]
    }

    /// The endless loop whose head is `vertex`.
    pub fn loop_at(&self, vertex: usize) -> Option<&EndlessLoop> {
        Some(&self.loops[self.vertices[vertex].endless?]).filter(|each| each.head == vertex)
    }

    /// The vertices in the order of their distance from the start, and how each is reached.
    pub fn breadth_first(&self) -> (Vec<usize>, Box<[Option<Arrival>]>) {
        let mut arrivals: Box<[Option<Arrival>]> = vec![None; self.vertices.len()].into();
        let (mut order, mut done, edges) = (vec![0], 0, self.edges.as_slice());
        while let Some(&from) = order.get(done) {
            let mut reach = |to: usize, edge| {
                if to > 0 && arrivals[to].is_none() {
                    arrivals[to] = Some((from, edge));
                    order.push(to);
                }
            };
            self.vertices[from].edges.clone().for_each(|edge| reach(edges[edge].to, Some(edge)));
            if let Some(endless) = self.loop_at(from) {
                reach(endless.rest, None);
            }
            done += 1;
        }
        (order, arrivals)
    }
}

pub(super) fn search(steps: &Steps, bounds: Box<[usize]>, limits: Limits) -> Round {
    let automaton = steps.automaton;
    let mut searcher = Searcher {
        automaton,
        steps,
        chooser: Chooser::new(Moves::new(steps, bounds.clone())),
        round: Round {
            longest: vec![0; bounds.len()].into(),
            is_pinned: vec![false; bounds.len()].into(),
            bounds,
            state: State::new(automaton),
            vertices: Vec::new(),
            edges: Vec::new(),
            deaths: Vec::new(),
            loops: Vec::new(),
            faults: Vec::new(),
            is_complete: false,
            work: automaton.entries.len() + automaton.links.len(),
        },
        // Queues have ids of 30 bits.
        limits: Limits { states: limits.states.min(u32::MAX as usize / 32), ..limits },
        vertex_of: Vec::new(),
        roots: VecDeque::new(),
        path: Vec::new(),
    };
    searcher.round.is_complete = searcher.run().is_some();
    searcher.round.work = searcher.work();
    searcher.round
}

struct Searcher<'a> {
    automaton: &'a Automaton,
    steps: &'a Steps<'a>,
    chooser: Chooser<'a>,
    round: Round,
    limits: Limits,
    /// Indexed by snapshot.
    vertex_of: Vec<Option<u32>>,
    roots: VecDeque<usize>,
    /// Each vertex on the path of the search, with the edges that it has yet to follow.
    path: Vec<(usize, Range<usize>)>,
}

impl Searcher<'_> {
    fn work(&self) -> usize {
        self.round.work + self.round.state.work() + self.chooser.moves.work
    }

    /// `None` if a limit is reached.
    fn check_limits(&self) -> Option<()> {
        let size = self.round.vertices.len().max(self.round.state.footprint());
        (size <= self.limits.states && self.work() <= self.limits.work).then_some(())
    }

    /// `None` if it stops early.
    fn run(&mut self) -> Option<()> {
        let mut tarjan = Tarjan::default();
        let start = self.vertex();
        self.roots.push_back(start);
        while let Some(root) = self.roots.pop_front() {
            if !tarjan.has_entered(root) {
                self.enter(root, &mut tarjan)?;
            }
            while let [.., (vertex, edges)] = self.path.as_mut_slice() {
                let vertex = *vertex;
                if edges.start == edges.end {
                    self.path.pop();
                    if let Some(component) = tarjan.leave(vertex)
                        && component.is_bottom
                    {
                        self.settle(component.members)?;
                    }
                    continue;
                }
                let Edge { action, to, .. } = self.round.edges.as_slice()[edges.start];
                if action.is_event() {
                    edges.start += 1;
                    self.roots.push_back(to);
                } else if tarjan.has_entered(to) {
                    edges.start += 1;
                    tarjan.edge(vertex, to);
                } else {
                    self.enter(to, &mut tarjan)?;
                }
            }
        }
        Some(())
    }

    /// The vertex of the current state.
    fn vertex(&mut self) -> usize {
        let state = self.round.state.snapshot();
        while self.vertex_of.len() <= state.index() {
            self.vertex_of.push(None);
        }
        let known = &mut self.vertex_of.as_mut_slice()[state.index()];
        if let Some(vertex) = *known {
            return vertex as usize;
        }
        *known = Some(self.round.vertices.len() as u32);
        self.round.vertices.push(Vertex { state, edges: 0..0, endless: None });
        self.round.vertices.len() - 1
    }

    /// Gives `vertex` its edges, and puts it on the path.
    fn enter(&mut self, vertex: usize, tarjan: &mut Tarjan) -> Option<()> {
        self.check_limits()?;
        tarjan.enter(vertex);
        let (state, first) = (self.round.vertices.as_slice()[vertex].state, self.round.edges.len());
        self.round.state.restore(state);
        if let Err(mismatch) = self.chooser.choose(&self.round.state) {
            self.record(vertex, Blame::mismatch(self.automaton, &self.round.state, mismatch));
            tarjan.exit(vertex);
            self.path.push((vertex, 0..0));
            return Some(());
        }
        for link in &self.chooser.choice.full {
            self.round.is_pinned[link.index()] = true;
        }
        let (count, mut index) = (self.chooser.choice.moves.len(), 0);
        self.round.work += WORK_PER_VERTEX + WORK_PER_EDGE * count;
        while index < count {
            let action = self.chooser.choice.moves.as_slice()[index];
            if index > 0 {
                self.round.state.restore(state);
            }
            self.add_edge(action);
            index += 1;
        }
        self.round.vertices.as_mut_slice()[vertex].edges = first..first + count;
        self.path.push((vertex, first..first + count));
        Some(())
    }

    /// Makes `action` in the current state, and returns the vertex that it leads to.
    #[inline(always)]
    fn add_edge(&mut self, action: Move) -> usize {
        let first_death = self.round.deaths.len() as u32;
        if let Deed::Put(link) | Deed::Notice { link, .. } = action.deed {
            let longest = &mut self.round.longest[link.index()];
            *longest = (self.round.state.in_flight(link) + 1).max(*longest);
        }
        action.apply(self.steps, &mut self.round.state, &mut self.round.deaths);
        let (to, deaths) = (self.vertex(), [first_death, self.round.deaths.len() as u32]);
        self.round.edges.push(Edge { action, to, deaths });
        to
    }

    /// Lets each of `fine` fail at `head`, the current state, since no later state will.
    fn doom(&mut self, head: usize, fine: impl Iterator<Item = ProcessId>) -> Option<()> {
        let state = &self.round.state;
        let fallible = fine.filter(|&process| state.fate(process) == Fate::Fallible);
        let dooms: Vec<_> = fallible.map(|each| Move::in_place(state, each, Deed::Doom)).collect();
        if dooms.is_empty() {
            return Some(());
        }
        // The edges of a vertex are side by side, so its old ones move to the end.
        let Vertex { state, edges, .. } = self.round.vertices[head].clone();
        let first = self.round.edges.len();
        self.round.edges.extend_from_within(edges);
        for &action in &dooms {
            self.round.work += WORK_PER_EDGE + dooms.len();
            self.check_limits()?;
            let to = self.add_edge(action);
            self.roots.push_back(to);
            self.round.vertices[head].edges = first..self.round.edges.len();
            self.round.state.restore(state);
        }
        Some(())
    }

    /// Judges a bottom component. If it is a loop without faults, the other processes go on.
    fn settle(&mut self, members: &[usize]) -> Option<()> {
        let mut activity = Activity::new(self.automaton);
        self.round.work += 20 + 4 * self.automaton.entries.len() + self.automaton.links.len();
        // The head comes last, so that it is the state that is judged.
        for &member in members.iter().rev() {
            self.check_limits()?;
            self.round.state.restore(self.round.vertices[member].state);
            let is_matched = self.chooser.choose(&self.round.state).is_ok();
            assert!(is_matched, "a state with a mismatch is in no bottom component");
            activity.note(&self.chooser.choice);
            self.round.work += self.chooser.choice.members.len() + self.chooser.choice.moves.len();
        }
        let head = members[0];
        let blames = activity.judge(&self.chooser.moves, &self.round.state);
        if blames.is_empty() && self.steps.failures.is_some() {
            self.doom(head, activity.fine())?;
        }
        if blames.is_empty() && activity.is_loop() {
            let retired = activity.retire(&mut self.round.state);
            let rest = self.vertex();
            for &member in members {
                self.round.vertices[member].endless = Some(self.round.loops.len());
            }
            self.round.loops.push(EndlessLoop { head, retired, rest });
            self.roots.push_back(rest);
        }
        blames.into_iter().for_each(|blame| self.record(head, blame));
        Some(())
    }

    /// Notes a fault. This round's verdict is now known, so little more is spent on it.
    fn record(&mut self, vertex: usize, blame: Blame) {
        if self.round.faults.is_empty() {
            let is_last = !blame.may_need_room(&self.round.bounds, self.limits.capacity);
            self.limits.work = match self.limits.goal {
                Goal::EveryFault if is_last => self.limits.work.min(self.work() + WORK_AFTER_FAULT),
                Goal::EveryFault | Goal::FirstFault => 0,
            };
        }
        self.round.work += blame.behind.len() + blame.events.len() + blame.full.len();
        self.round.faults.push((vertex, blame));
    }
}
