//! Walks a run of the search again on the network as written, to say at which nodes things happen.

use std::collections::VecDeque;

use super::failures::Loss;
use super::judge::{Blame, Culprit};
use super::moves::{Deed, Move};
use super::search::{Arrival, Round};
use crate::check::automaton::{Automaton, PositionId};
use crate::check::{Event, Fault, FaultKind, Link, Point};
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId};

/// How many events may be replayed for all faults together. The first is always listed.
const MOST_EVENTS: usize = 1_000_000;

/// The faults with the shortest runs, at most one for each process, and unhandled failures first.
/// Those that links of `most` messages might mend are left out, unless there are no others.
pub(super) fn faults(
    network: &Network,
    automaton: &Automaton,
    round: &Round,
    most: usize,
) -> Vec<Fault> {
    let (order, arrivals) = round.breadth_first();
    let mut rank = vec![0; order.len()];
    order.iter().enumerate().for_each(|(index, &vertex)| rank[vertex] = index);
    let mut blames: Vec<&(usize, Blame)> = round.faults.iter().collect();
    if !blames[0].1.may_need_room(&round.bounds, most) {
        blames.retain(|(_, blame)| !blame.may_need_room(&round.bounds, most));
    }
    blames.sort_by_key(|(vertex, blame)| (blame.kind != FaultKind::PeerFailed, rank[*vertex]));
    let mut is_blamed = vec![false; network.processes().len()];
    let (mut faults, mut events) = (Vec::new(), 0);
    for (vertex, blame) in blames {
        let culprits = || blame.culprits.iter().map(|culprit| culprit.process(automaton).index());
        if events > MOST_EVENTS || culprits().any(|process| is_blamed[process]) {
            continue;
        }
        culprits().for_each(|process| is_blamed[process] = true);
        let replay = Replay::to(network, automaton, round, &arrivals, *vertex);
        events += replay.events.len() + automaton.links.len() + is_blamed.len();
        faults.push(replay.fault(blame, round));
    }
    faults
}

/// Where each unfinished process stands when the order of steps first matters.
pub(super) fn first_race(network: &Network, automaton: &Automaton, round: &Round) -> Vec<Point> {
    let (order, arrivals) = round.breadth_first();
    let forks = |&vertex: &usize| round.vertices[vertex].edges.len() > 1;
    let vertex = order.into_iter().find(forks).unwrap_or(0);
    let replay = Replay::to(network, automaton, round, &arrivals, vertex);
    let points = network.process_ids().map(|process| replay.point(process));
    points.filter(|point| network.node(point.node).behaviour.successor(0).is_some()).collect()
}

/// A fault for the first send arm of each process. Without a queue, such an arm is never ready.
pub(super) fn send_arms(network: &Network, automaton: &Automaton) -> Vec<Fault> {
    let start = Replay::new(network, automaton);
    let (mut is_blamed, mut faults) = (vec![false; network.processes().len()], Vec::new());
    for (race, position) in network.nodes().iter().zip(&automaton.of_node) {
        let (Behaviour::Race { arms }, Some(_)) = (&race.behaviour, position) else { continue };
        for &node in arms {
            if let Some((link, ..)) = automaton.action(automaton.position_of(node)).as_send()
                && let ends = automaton.links[link.index()]
                && !std::mem::replace(&mut is_blamed[ends.from.index()], true)
            {
                let culprits = vec![Point { process: ends.from, node }];
                faults.push(Fault::new(FaultKind::SendArmInSync, culprits, start.point(ends.to)));
            }
        }
    }
    faults
}

struct Replay<'a> {
    network: &'a Network,
    automaton: &'a Automaton,
    /// The node that each process is at.
    cursors: Vec<NodeId>,
    /// The send of each message in flight.
    queues: Vec<VecDeque<Point>>,
    events: Vec<Event>,
}

impl<'a> Replay<'a> {
    fn new(network: &'a Network, automaton: &'a Automaton) -> Self {
        let cursors = network.processes().iter().map(|process| process.entry).collect();
        let queues = vec![VecDeque::new(); automaton.links.len()];
        Self { network, automaton, cursors, queues, events: Vec::new() }
    }

    /// Replays a shortest run to `vertex`.
    fn to(
        network: &'a Network,
        automaton: &'a Automaton,
        round: &Round,
        arrivals: &[Option<Arrival>],
        vertex: usize,
    ) -> Self {
        let run: Vec<Arrival> =
            std::iter::successors(arrivals[vertex], |&(from, _)| arrivals[from]).collect();
        let mut replay = Self::new(network, automaton);
        for &(from, edge) in run.iter().rev() {
            if let Some(edge) = edge {
                let edge = &round.edges[edge];
                replay.take(edge.action, round.deaths(edge));
            } else if let Some(endless) = round.loop_at(from) {
                let links = endless.retired.iter().flat_map(|who| &automaton.incoming[who.index()]);
                links.for_each(|link| replay.queues[link.index()].clear());
            }
        }
        replay
    }

    fn behaviour(&self, at: Point) -> &'a Behaviour {
        &self.network.node(at.node).behaviour
    }

    fn point(&self, process: ProcessId) -> Point {
        let node = self.cursors[process.index()];
        Point { process, node: self.automaton.past_jumps[node.index()].unwrap_or(node) }
    }

    fn advance(&mut self, from: Point, successor: usize) {
        let next = self.behaviour(from).successor(successor);
        self.cursors[from.process.index()] = next.expect("the search went this way");
    }

    fn branch(&mut self, at: Point, branch: usize) {
        self.events.push(Event::Branch { at, then: branch == 0 });
        self.advance(at, branch);
    }

    /// The arm with the position `wanted`, if `at` is a race that has one.
    fn arm(&self, at: Point, wanted: PositionId) -> Option<Point> {
        let Behaviour::Race { arms } = self.behaviour(at) else { return None };
        let node = *arms.iter().find(|&&arm| self.automaton.position_of(arm) == wanted)?;
        Some(Point { node, ..at })
    }

    /// Takes `process` to `wanted`: where it is, an arm of its race, or a leaf of its fused send.
    fn reach(&mut self, process: ProcessId, wanted: PositionId) -> Point {
        loop {
            let at = self.point(process);
            if self.automaton.position_of(at.node) == wanted {
                return at;
            }
            if let Some(arm) = self.arm(at, wanted) {
                self.events.push(Event::Won { at, arm: arm.node });
                return arm;
            }
            let then = self.behaviour(at).successor(0).expect("it is a conditional");
            self.branch(at, usize::from(!self.leads_to(self.automaton.position_of(then), wanted)));
        }
    }

    /// Whether `send` is a leaf of the fused tree below `at`, which is small.
    fn leads_to(&self, at: PositionId, send: PositionId) -> bool {
        let branches = self.automaton.action(at).branches();
        at == send || branches.iter().any(|&branch| self.leads_to(branch, send))
    }

    /// Replays `action`, with its loss if it has one, and the `deaths` that come of it.
    fn take(&mut self, action: Move, deaths: &[ProcessId]) {
        let (loss, at_once) = action.failure(self.automaton, deaths);
        if let Some(loss) = loss {
            let (process, peer) = loss.ends(self.automaton);
            let is_one_way = matches!(loss, Loss::Outgoing(_));
            if !is_one_way {
                self.queues[loss.link().index()].clear();
            }
            self.events.push(Event::Lost { at: self.point(process), peer, is_one_way });
        }
        at_once.into_iter().for_each(|process| self.die(process));
        self.apply(action);
        deaths.iter().filter(|&&dead| Some(dead) != at_once).for_each(|&dead| self.die(dead));
    }

    fn die(&mut self, process: ProcessId) {
        let links = &self.automaton.incoming[process.index()];
        links.iter().for_each(|link| self.queues[link.index()].clear());
        self.events.push(Event::Failed { at: self.point(process) });
    }

    fn apply(&mut self, action: Move) {
        let sender =
            if let Deed::Meet { link, send, .. } | Deed::Notice { link, send } = action.deed {
                Some(self.reach(self.automaton.links[link.index()].from, send))
            } else {
                None
            };
        let at = self.reach(action.process, action.at);
        let event = match action.deed {
            Deed::Lose(_) | Deed::Doom | Deed::Die => return,
            Deed::Decide { branch } => return self.branch(at, branch.into()),
            Deed::Take { link, branch } => {
                let send = self.queues[link.index()].pop_front().expect("it was sent");
                self.events.push(Event::Taken { send, receive: at });
                return self.receive(send, at, branch.into());
            }
            Deed::Meet { branch, .. } => {
                let send = sender.expect("a rendezvous has a sender");
                self.events.push(Event::Message { send, receive: at });
                self.advance(send, 0);
                return self.receive(send, at, branch.into());
            }
            Deed::Put(link) => {
                self.queues[link.index()].push_back(at);
                Event::Sent { send: at }
            }
            Deed::Notice { link, .. } => {
                let send = sender.expect("a peek has a sender");
                self.queues[link.index()].push_back(send);
                self.events.push(Event::Sent { send });
                self.advance(send, 0);
                Event::Passed { at }
            }
            Deed::Drop => Event::Dropped { send: at },
            Deed::Close(link) => {
                self.queues[link.index()].clear();
                Event::Passed { at }
            }
            Deed::Look(_) | Deed::Pass | Deed::Event | Deed::SeeLoss(_) => Event::Passed { at },
        };
        self.events.push(event);
        self.advance(at, 0);
    }

    fn receive(&mut self, send: Point, receive: Point, branch: usize) {
        match (self.behaviour(send), self.behaviour(receive)) {
            (_, Behaviour::Compare { .. }) => self.branch(receive, branch),
            (Behaviour::Select { label, .. }, Behaviour::Offer { arms, .. }) => {
                let arm = arms.iter().position(|arm| arm.0 == *label).expect("it was offered");
                self.advance(receive, arm);
            }
            _ => self.advance(receive, 0),
        }
    }

    /// Where `process` is stuck. Before a fused send, it first takes the branches to one leaf.
    fn stuck_at(&mut self, process: ProcessId, wanted: Option<PositionId>) -> Point {
        let at = self.point(process);
        if let Some(wanted) = wanted {
            return self.arm(at, wanted).unwrap_or_else(|| self.reach(process, wanted));
        }
        while let Behaviour::If { .. } = self.behaviour(self.point(process)) {
            self.branch(self.point(process), 0);
        }
        self.point(process)
    }

    fn fault(mut self, blame: &Blame, round: &Round) -> Fault {
        let locate = |culprit: &Culprit| match *culprit {
            Culprit::Process(process, wanted) => self.stuck_at(process, wanted),
            Culprit::Queued(link) => self.queues[link.index()][0],
        };
        let culprits: Vec<Point> = blame.culprits.iter().map(locate).collect();
        let kind = blame.kind.as_written(self.network, &culprits);
        let mut fault = Fault::new(kind, culprits, self.point(blame.peer));
        fault.behind = blame.behind.iter().map(|&process| self.point(process)).collect();
        fault.behind.retain(|at| at.process != fault.culprits[0].process);
        fault.behind.sort_by_key(|at| at.process);
        fault.full.extend(blame.full.iter().map(|link| {
            let (ends, capacity) = (self.automaton.links[link.index()], round.bounds[link.index()]);
            Link { from: ends.from, to: ends.to, capacity, is_pinned: true }
        }));
        fault.events.extend(blame.events.iter().filter_map(|&(process, at)| {
            let shared = Point { process, node: self.automaton.positions[at.index()].node? };
            Some(self.arm(self.point(process), at).unwrap_or(shared))
        }));
        fault.run = self.run_to(&fault);
        fault
    }

    /// The events of the processes that `fault` depends on, each up to the last that matters.
    fn run_to(&self, fault: &Fault) -> Vec<Event> {
        let mut matters = vec![false; self.cursors.len()];
        for at in fault.culprits.iter().chain([&fault.peer]) {
            matters[at.process.index()] = true;
            let peers = self.network.peers_at(self.point(at.process).node);
            peers.into_iter().for_each(|peer| matters[peer.index()] = true);
        }
        let mut run = Vec::new();
        for &event in self.events.iter().rev() {
            let (process, cause) = match event {
                Event::Message { send, receive } if matters[send.process.index()] => {
                    (send.process, Some(receive.process))
                }
                Event::Message { send, receive } | Event::Taken { send, receive } => {
                    (receive.process, Some(send.process))
                }
                Event::Dropped { send: at } | Event::Passed { at } => {
                    (at.process, self.behaviour(at).peer())
                }
                Event::Lost { at, peer, .. } if matters[peer.index()] => (peer, Some(at.process)),
                Event::Lost { at, .. }
                | Event::Failed { at }
                | Event::Sent { send: at }
                | Event::Branch { at, .. }
                | Event::Won { at, .. } => (at.process, None),
            };
            if matters[process.index()] {
                run.push(event);
                cause.into_iter().for_each(|cause| matters[cause.index()] = true);
            }
        }
        run.reverse();
        run
    }
}
