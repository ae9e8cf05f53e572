//! Walks a run again on the network as written, to say at which nodes things happen.
//!
//! The search cannot say: it shares equal continuations, and its queues forget who sent what.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::automaton::Automaton;
use super::explore::{Graph, Moment, Search};
use super::fault::{Event, Fault, FaultKind, Point};
use super::machine::{Move, Step};
use super::standstill::{Culprit, Jam};
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId};

/// The faults with the shortest runs, at most one for each process.
pub(super) fn faults(network: &Network, automaton: &Automaton, search: &Search) -> Vec<Fault> {
    let routes = Routes::new(&search.graph);
    let mut jams: Vec<&(usize, Jam)> = search.jams.iter().collect();
    jams.sort_by_key(|(vertex, _)| (routes.distance[*vertex], *vertex));
    let process_of = |culprit: &Culprit| match *culprit {
        Culprit::Process(process) => process.index(),
        Culprit::Message(link) => automaton.links[link.index()].from.index(),
    };
    let mut blamed = vec![false; network.processes().len()];
    let mut faults = Vec::new();
    for here in jams.chunk_by(|left, right| left.0 == right.0) {
        let mut replay = None;
        for (vertex, jam) in here {
            if jam.culprits.iter().any(|culprit| blamed[process_of(culprit)]) {
                continue;
            }
            jam.culprits.iter().for_each(|culprit| blamed[process_of(culprit)] = true);
            let replay = replay.get_or_insert_with(|| routes.replay(network, automaton, *vertex));
            faults.push(replay.fault(jam));
        }
    }
    faults
}

/// Where each unfinished process stands at `moment`.
pub(super) fn blocked_at(
    network: &Network,
    automaton: &Automaton,
    graph: &Graph,
    moment: &Moment,
) -> Vec<Point> {
    let mut replay = Routes::new(graph).replay(network, automaton, moment.vertex);
    graph.steps[moment.steps.clone()].iter().for_each(|&step| replay.apply(step));
    let points = network.process_ids().map(|process| replay.point(process));
    points.filter(|point| network.node(point.node).behaviour.successor(0).is_some()).collect()
}

/// A shortest way to each vertex.
struct Routes<'a> {
    graph: &'a Graph,
    distance: Vec<usize>,
    last_edge: Vec<Option<u32>>,
}

impl<'a> Routes<'a> {
    fn new(graph: &'a Graph) -> Self {
        let mut distance = vec![usize::MAX; graph.vertices.len()];
        let mut last_edge = vec![None; graph.vertices.len()];
        let mut frontier = BinaryHeap::from([Reverse((0, 0, None))]);
        while let Some(Reverse((length, vertex, via))) = frontier.pop() {
            if distance[vertex] == usize::MAX {
                (distance[vertex], last_edge[vertex]) = (length, via);
                for &id in graph.vertices[vertex].edges.iter().flatten() {
                    let edge = &graph.edges[id as usize];
                    frontier.push(Reverse((length + edge.steps.len(), edge.to, Some(id))));
                }
            }
        }
        Self { graph, distance, last_edge }
    }

    fn replay<'n>(&self, network: &'n Network, automaton: &'n Automaton, to: usize) -> Replay<'n> {
        let (mut edges, mut at) = (Vec::new(), to);
        while let Some(id) = self.last_edge[at] {
            let edge = &self.graph.edges[id as usize];
            edges.push(edge.steps.clone());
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
        edges.into_iter().rev().flatten().for_each(|step| replay.apply(self.graph.steps[step]));
        replay
    }
}

struct Replay<'a> {
    network: &'a Network,
    automaton: &'a Automaton,
    cursors: Vec<NodeId>,
    /// For each message in flight, its send and the index of that event.
    queues: Vec<VecDeque<(Point, usize)>>,
    last_event: Vec<Option<usize>>,
    /// Each event with those that had to come just before it.
    events: Vec<(Event, [Option<usize>; 2])>,
}

impl Replay<'_> {
    fn point(&self, process: ProcessId) -> Point {
        let node = self.cursors[process.index()];
        Point { process, node: self.automaton.landing[node.index()].unwrap_or(node) }
    }

    fn apply(&mut self, step: Step) {
        let links = &self.automaton.links;
        match step.action {
            Move::Take(link) => {
                let (send, sent) = self.queues[link.index()].pop_front().expect("it was sent");
                let receive = self.point(links[link.index()].to);
                self.log(Event::Taken { send, receive }, receive.process, Some(sent));
                self.receive(send, receive, step.then);
            }
            Move::Meet(link) => {
                let ends = links[link.index()];
                let (send, receive) = (self.point(ends.from), self.point(ends.to));
                let before = self.last_event[ends.from.index()].replace(self.events.len());
                self.log(Event::Message { send, receive }, ends.to, before);
                self.advance(send, 0);
                self.receive(send, receive, step.then);
            }
            Move::SendAhead(link) => {
                let send = self.point(links[link.index()].from);
                self.queues[link.index()].push_back((send, self.events.len()));
                self.log(Event::Sent { send }, send.process, None);
                self.advance(send, 0);
            }
            Move::Decide(process) => self.branch(self.point(process), step.then),
            Move::Retire(_) => {}
        }
    }

    fn log(&mut self, event: Event, process: ProcessId, other_cause: Option<usize>) {
        let before = self.last_event[process.index()].replace(self.events.len());
        self.events.push((event, [before, other_cause]));
    }

    fn branch(&mut self, at: Point, then: bool) {
        self.log(Event::Branch { at, then }, at.process, None);
        self.advance(at, usize::from(!then));
    }

    fn receive(&mut self, send: Point, receive: Point, then: bool) {
        let behaviour = |point: Point| &self.network.node(point.node).behaviour;
        match (behaviour(send), behaviour(receive)) {
            (Behaviour::Select { label, .. }, Behaviour::Offer { arms, .. }) => {
                let arm = arms.iter().position(|arm| arm.0 == *label).expect("it was offered");
                self.advance(receive, arm);
            }
            (_, Behaviour::Compare { .. }) => self.branch(receive, then),
            _ => self.advance(receive, 0),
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

    fn fault(&self, jam: &Jam) -> Fault {
        let (culprits, mut wanted): (Vec<Point>, Vec<Option<usize>>) =
            jam.culprits.iter().map(|&culprit| self.locate(culprit)).unzip();
        let peer = self.network.node(culprits[0].node).behaviour.peer();
        let peer = self.point(peer.expect("a process sticks at a communication"));
        // What an overflow's receiver did since is only the filling of the queues.
        if jam.kind != FaultKind::Overflow {
            wanted.push(self.last_event[peer.process.index()]);
        }
        let mut matters = vec![false; self.events.len()];
        while let Some(event) = wanted.pop() {
            if let Some(event) = event.filter(|&event| !matters[event]) {
                matters[event] = true;
                wanted.extend(self.events[event].1);
            }
        }
        let events = self.events.iter().zip(matters);
        let innocent = jam.behind.iter().filter(|&&process| process != culprits[0].process);
        let mut behind: Vec<Point> = innocent.map(|&process| self.point(process)).collect();
        behind.sort_by_key(|point| point.process);
        Fault {
            kind: jam.kind,
            run: events.filter_map(|((event, _), matters)| matters.then_some(*event)).collect(),
            culprits,
            peer,
            behind,
        }
    }
}
