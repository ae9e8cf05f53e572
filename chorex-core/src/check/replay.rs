//! Walks a run again on the network as written, to say at which nodes things happen.
//!
//! The search cannot say that itself. It merges equal continuations, so a position may stand for
//! several nodes, and its queues do not record which send each message came from.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rustc_hash::FxHashSet;

use super::automaton::Automaton;
use super::explore::{Moment, Search, StateGraph};
use super::fault::{Event, Fault, FaultKind, Point};
use super::machine::{Move, Transition};
use super::standstill::{Blame, Culprit};
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId};

/// For how many vertices a shortest run is worked out.
const MOST_SETTLED: usize = 100_000;
/// How many events may be replayed and listed for all faults together. The first is always listed.
const MOST_EVENTS: usize = 1_000_000;

/// The faults with the shortest runs, at most one for each process.
pub(super) fn faults(network: &Network, automaton: &Automaton, search: &Search) -> Vec<Fault> {
    let routes = Routes::new(&search.graph, search.blames.iter().map(|blame| blame.0));
    let mut blames: Vec<&(usize, Blame)> = search.blames.iter().collect();
    blames.sort_by_key(|(vertex, _)| (routes.distance[*vertex], *vertex));
    let process_of = |culprit: &Culprit| match *culprit {
        Culprit::Process(process) => process.index(),
        Culprit::Message(link) => automaton.links[link.index()].from.index(),
    };
    let mut blamed = vec![false; network.processes().len()];
    let (mut faults, mut events) = (Vec::new(), 0);
    for here in blames.chunk_by(|left, right| left.0 == right.0) {
        let mut replay = None;
        for (vertex, blame) in here {
            if events > MOST_EVENTS {
                return faults;
            }
            if blame.culprits.iter().any(|culprit| blamed[process_of(culprit)]) {
                continue;
            }
            blame.culprits.iter().for_each(|culprit| blamed[process_of(culprit)] = true);
            let replay = replay.get_or_insert_with(|| {
                events += routes.distance[*vertex] + automaton.links.len();
                routes.replay(network, automaton, *vertex)
            });
            let fault = replay.fault(blame);
            events += fault.run.len() + replay.events.len() / 16;
            faults.push(fault);
        }
    }
    faults
}

/// Where each unfinished process stands at `moment`.
pub(super) fn blocked_at(
    network: &Network,
    automaton: &Automaton,
    graph: &StateGraph,
    moment: &Moment,
) -> Vec<Point> {
    let mut replay = Routes::new(graph, [moment.vertex]).replay(network, automaton, moment.vertex);
    graph.transitions[moment.transitions.clone()]
        .iter()
        .for_each(|&transition| replay.apply(transition));
    let points = network.process_ids().map(|process| replay.point(process));
    points.filter(|point| network.node(point.node).behaviour.successor(0).is_some()).collect()
}

/// Shortest runs from the initial state, by Dijkstra's algorithm.
struct Routes<'a> {
    graph: &'a StateGraph,
    distance: Vec<usize>,
    last_edge: Vec<Option<u32>>,
}

impl<'a> Routes<'a> {
    /// Finds a run to each of `targets`. In a large graph it is the one that the search took.
    fn new(graph: &'a StateGraph, targets: impl IntoIterator<Item = usize>) -> Self {
        let mut distance = vec![usize::MAX; graph.vertices.len()];
        let mut last_edge = vec![None; graph.vertices.len()];
        let mut missing: FxHashSet<usize> = targets.into_iter().collect();
        let mut frontier = BinaryHeap::from([Reverse((0, 0, None))]);
        let mut settled = 0;
        while !missing.is_empty()
            && settled < MOST_SETTLED
            && let Some(Reverse((length, vertex, via))) = frontier.pop()
        {
            if distance[vertex] == usize::MAX {
                (distance[vertex], last_edge[vertex]) = (length, via);
                missing.remove(&vertex);
                settled += 1;
                for id in graph.edges_from(vertex) {
                    let edge = &graph.edges[id as usize];
                    frontier.push(Reverse((length + edge.transitions.len(), edge.to, Some(id))));
                }
            }
        }
        if !missing.is_empty() {
            // The source of each edge is the target of an earlier one, so it has its distance.
            for (id, edge) in graph.edges.iter().enumerate() {
                if distance[edge.to] == usize::MAX {
                    distance[edge.to] = distance[edge.from] + edge.transitions.len();
                    last_edge[edge.to] = Some(id as u32);
                }
            }
        }
        Self { graph, distance, last_edge }
    }

    fn replay<'n>(&self, network: &'n Network, automaton: &'n Automaton, to: usize) -> Replay<'n> {
        let (mut edges, mut at) = (Vec::new(), to);
        while let Some(id) = self.last_edge[at] {
            let edge = &self.graph.edges[id as usize];
            edges.push(edge.transitions.clone());
            at = edge.from;
        }
        let mut replay = Replay {
            network,
            automaton,
            cursors: network.processes().iter().map(|process| process.entry).collect(),
            queues: vec![VecDeque::new(); automaton.links.len()],
            last_event: vec![None; network.processes().len()],
            events: Vec::new(),
        };
        edges
            .into_iter()
            .rev()
            .flatten()
            .for_each(|transition| replay.apply(self.graph.transitions[transition]));
        replay
    }
}

struct Replay<'a> {
    network: &'a Network,
    automaton: &'a Automaton,
    /// The node that each process is at.
    cursors: Vec<NodeId>,
    /// For each message in flight, its send and the index of that event.
    queues: Vec<VecDeque<(Point, usize)>>,
    /// The index of the latest event of each process.
    last_event: Vec<Option<usize>>,
    /// Each event with its direct causes: the last event of its process, and that of the sender.
    events: Vec<(Event, [Option<usize>; 2])>,
}

impl Replay<'_> {
    fn point(&self, process: ProcessId) -> Point {
        let node = self.cursors[process.index()];
        Point { process, node: self.automaton.past_jumps[node.index()].unwrap_or(node) }
    }

    fn apply(&mut self, transition: Transition) {
        let links = &self.automaton.links;
        match transition.action {
            Move::Take(link) => {
                let (send, sent) = self.queues[link.index()].pop_front().expect("it was sent");
                let receive = self.point(links[link.index()].to);
                self.log(Event::Taken { send, receive }, receive.process, Some(sent));
                self.receive(send, receive, transition.branch as usize);
            }
            Move::Meet(link) => {
                let ends = links[link.index()];
                let (send, receive) = (self.point(ends.from), self.point(ends.to));
                let before = self.last_event[ends.from.index()].replace(self.events.len());
                self.log(Event::Message { send, receive }, ends.to, before);
                self.advance(send, 0);
                self.receive(send, receive, transition.branch as usize);
            }
            Move::SendAhead(link) => {
                let send = self.point(links[link.index()].from);
                self.queues[link.index()].push_back((send, self.events.len()));
                self.log(Event::Sent { send }, send.process, None);
                self.advance(send, 0);
            }
            Move::Decide(process) => self.branch(self.point(process), transition.branch as usize),
            Move::Retire(_) => {}
        }
    }

    fn log(&mut self, event: Event, process: ProcessId, other_cause: Option<usize>) {
        let before = self.last_event[process.index()].replace(self.events.len());
        self.events.push((event, [before, other_cause]));
    }

    fn branch(&mut self, at: Point, branch: usize) {
        self.log(Event::Branch { at, then: branch == 0 }, at.process, None);
        self.advance(at, branch);
    }

    fn receive(&mut self, send: Point, receive: Point, branch: usize) {
        match &self.network.node(receive.node).behaviour {
            Behaviour::Receive { .. } => self.advance(receive, 0),
            Behaviour::Compare { .. } => self.branch(receive, branch),
            Behaviour::Offer { arms, .. } => {
                let Behaviour::Select { label, .. } = self.network.node(send.node).behaviour else {
                    unreachable!("an offer takes only labels")
                };
                let arm = arms.iter().position(|arm| arm.0 == label).expect("it was offered");
                self.advance(receive, arm);
            }
            Behaviour::Send { .. }
            | Behaviour::Select { .. }
            | Behaviour::If { .. }
            | Behaviour::Jump { .. }
            | Behaviour::Stop
            | Behaviour::Race { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Timeout { .. }
            | Behaviour::Event { .. }
            | Behaviour::Fail => unreachable!("the receiver is at a receive"),
        }
    }

    fn advance(&mut self, from: Point, successor: usize) {
        let next = self.network.node(from.node).behaviour.successor(successor);
        self.cursors[from.process.index()] = next.expect("the search went this way");
    }

    /// Where the culprit stuck, and the last event before that.
    fn locate(&self, culprit: Culprit) -> (Point, Option<usize>) {
        let process = match culprit {
            Culprit::Process(process) => process,
            Culprit::Message(link) => match self.queues[link.index()].front() {
                Some(&(send, sent)) => return (send, self.events[sent].1[0]),
                None => self.automaton.links[link.index()].from,
            },
        };
        (self.point(process), self.last_event[process.index()])
    }

    fn fault(&self, blame: &Blame) -> Fault {
        let (culprits, mut wanted): (Vec<Point>, Vec<Option<usize>>) =
            blame.culprits.iter().map(|&culprit| self.locate(culprit)).unzip();
        let peer = self.network.node(culprits[0].node).behaviour.peer();
        let peer = self.point(peer.expect("a process sticks at a communication"));
        // The run shows how the peer got where it is, except in an overflow, where that would only
        // list the sends that fill the queues.
        if blame.kind != FaultKind::Overflow {
            wanted.push(self.last_event[peer.process.index()]);
        }
        // Keep only the events that the fault depends on.
        let mut matters = vec![false; self.events.len()].into_boxed_slice();
        let events = self.events.as_slice();
        while let Some(event) = wanted.pop() {
            if let Some(event) = event
                && !std::mem::replace(&mut matters[event], true)
            {
                let [first, second] = events[event].1;
                wanted.push(first);
                wanted.push(second);
            }
        }
        let (mut run, mut index) = (Vec::new(), 0);
        while index < events.len() {
            if matters[index] {
                run.push(events[index].0);
            }
            index += 1;
        }
        let others = blame.behind.iter().filter(|&&process| process != culprits[0].process);
        let mut behind: Vec<Point> = others.map(|&process| self.point(process)).collect();
        behind.sort_by_key(|point| point.process);
        let kind = blame.kind.as_written(self.network, &culprits);
        Fault { run, behind, ..Fault::new(kind, culprits, peer) }
    }
}
