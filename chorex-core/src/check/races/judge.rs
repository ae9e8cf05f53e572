//! Finds the faults of a bottom component: a standstill, or a loop that only an event leaves.
//!
//! A process that acts there, or is in one of its sets, is *touched*. Nobody else can ever change
//! what it does, so it is judged here, with the links into it.

use rustc_hash::FxHashSet;

use super::choose::Choice;
use super::moves::{Deed, Mismatch, Moves};
use super::state::{Fate, State};
use super::steps::{Arm, Step};
use crate::ProcessId;
use crate::check::FaultKind;
use crate::check::automaton::{Automaton, LinkId, PositionId};
use crate::graph::Components;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Culprit {
    /// A process where it stands, or at one of the arms or sends that it stands before.
    Process(ProcessId, Option<PositionId>),
    /// The send of the oldest message in a queue.
    Queued(LinkId),
}

/// A fault as one state shows it. `replay` adds the nodes and the run.
#[derive(Clone, Debug)]
pub(crate) struct Blame {
    /// For a mismatch, any kind of mismatch. The nodes tell which.
    pub kind: FaultKind,
    pub culprits: Vec<Culprit>,
    pub peer: ProcessId,
    pub behind: Vec<ProcessId>,
    pub full: Vec<LinkId>,
    /// The event arms that could fire.
    pub events: Vec<(ProcessId, PositionId)>,
}

impl Blame {
    fn new(kind: FaultKind, culprits: Vec<Culprit>, peer: ProcessId) -> Self {
        Self { kind, culprits, peer, behind: Vec::new(), full: Vec::new(), events: Vec::new() }
    }

    pub(super) fn mismatch(automaton: &Automaton, state: &State, mismatch: Mismatch) -> Self {
        let Mismatch { link, arm, send } = mismatch;
        let ends = automaton.links[link.index()];
        let receive = Culprit::Process(ends.to, Some(arm));
        if state.is_closed(link) {
            return Self::new(FaultKind::ListensAfterClose, vec![receive], ends.from);
        }
        let send = send.map_or(Culprit::Queued(link), |_| Culprit::Process(ends.from, send));
        Self::new(FaultKind::WrongType, vec![send, receive], ends.to)
    }

    /// Whether one of its full links may yet be given more room.
    pub(super) fn may_need_room(&self, bounds: &[usize], most: usize) -> bool {
        self.full.iter().any(|link| bounds[link.index()] < most)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outlook {
    Untouched,
    /// It acts, has finished, is endless, or is an idle service.
    Fine,
    /// Ended by a failure, its own or that of a process that it waits for.
    Aborted,
    Stuck,
}

/// What happens in a bottom component. The caller notes the choice of each of its states.
pub(super) struct Activity<'a> {
    automaton: &'a Automaton,
    outlooks: Box<[Outlook]>,
    is_read: Box<[bool]>,
    is_loop: bool,
    full: Vec<LinkId>,
    events: FxHashSet<(ProcessId, PositionId)>,
}

impl<'a> Activity<'a> {
    pub fn new(automaton: &'a Automaton) -> Self {
        Self {
            automaton,
            outlooks: vec![Outlook::Untouched; automaton.entries.len()].into(),
            is_read: vec![false; automaton.links.len()].into(),
            is_loop: false,
            full: Vec::new(),
            events: FxHashSet::default(),
        }
    }

    pub fn is_loop(&self) -> bool {
        self.is_loop
    }

    /// The touched processes that act, have finished or are idle, once the component is judged.
    pub fn fine(&self) -> impl Iterator<Item = ProcessId> {
        let processes = (0..self.outlooks.len()).map(ProcessId::new);
        processes.filter(|process| self.outlooks[process.index()] == Outlook::Fine)
    }

    pub fn note(&mut self, choice: &Choice) {
        for member in &choice.members {
            if matches!(self.outlooks[member.index()], Outlook::Untouched) {
                self.outlooks[member.index()] = Outlook::Stuck;
            }
        }
        self.full.extend(&choice.full);
        for each in &choice.moves {
            match each.deed {
                Deed::Event => {
                    self.events.insert((each.process, each.at));
                    continue;
                }
                Deed::Lose(_) | Deed::SeeLoss(_) | Deed::Doom => continue,
                Deed::Take { link, .. } => self.is_read[link.index()] = true,
                Deed::Meet { link, .. } | Deed::Notice { link, .. } => {
                    self.outlooks[self.automaton.links[link.index()].from.index()] = Outlook::Fine;
                }
                Deed::Decide { .. }
                | Deed::Put(_)
                | Deed::Drop
                | Deed::Close(_)
                | Deed::Look(_)
                | Deed::Pass
                | Deed::Die => {}
            }
            self.outlooks[each.process.index()] = Outlook::Fine;
            self.is_loop = true;
        }
    }

    /// The faults of the component, which `state` is in.
    pub fn judge(&mut self, moves: &Moves, state: &State) -> Vec<Blame> {
        let stuck = self.excuse(moves, state);
        let mut blames =
            if stuck.is_empty() { Vec::new() } else { self.blame(moves, state, &stuck) };
        for (index, ends) in self.automaton.links.iter().enumerate() {
            let link = LinkId::new(index);
            if matches!(self.outlooks[ends.to.index()], Outlook::Fine)
                && !self.is_read[index]
                && state.in_flight(link) > 0
            {
                blames.push(self.unread(state, link));
            }
        }
        if !blames.is_empty() {
            self.full.sort_unstable();
            self.full.dedup();
            let mut events: Vec<_> = self.events.iter().copied().collect();
            events.sort_unstable();
            for blame in &mut blames {
                (blame.full, blame.events) = (self.full.clone(), events.clone());
            }
        }
        blames
    }

    /// Settles who may stand still, and returns the touched processes that may not.
    fn excuse(&mut self, moves: &Moves, state: &State) -> Vec<ProcessId> {
        let mut waiting = Vec::new();
        for process in (0..self.outlooks.len()).map(ProcessId::new) {
            if matches!(self.outlooks[process.index()], Outlook::Stuck) {
                match state.position(process) {
                    Automaton::FAIL => self.outlooks[process.index()] = Outlook::Aborted,
                    Automaton::STOP | Automaton::ENDLESS => {
                        self.outlooks[process.index()] = Outlook::Fine;
                    }
                    _ => waiting.push(process),
                }
            }
        }
        if waiting.is_empty() {
            return waiting;
        }
        // For each process, those that wait for it, and whether they listen to it.
        let mut waiters = vec![Vec::new(); self.outlooks.len()];
        for &process in &waiting {
            // A peer that has failed excuses nobody.
            for link in links_of(moves.step(state, process)).filter(|&link| !state.is_silent(link))
            {
                let ends = moves.links[link.index()];
                let peer = if ends.to == process { ends.from } else { ends.to };
                waiters[peer.index()].push((process, ends.to == process));
            }
        }
        for outlook in [Outlook::Aborted, Outlook::Fine] {
            let mut pending: Vec<usize> =
                (0..waiters.len()).filter(|&peer| self.outlooks[peer] == outlook).collect();
            while let Some(peer) = pending.pop() {
                for &(process, listens) in &waiters[peer] {
                    let is_idle = listens
                        && self.automaton.services[process.index()]
                        && !self.automaton.positions[state.position(process).index()].is_midway;
                    if self.outlooks[process.index()] == Outlook::Stuck
                        && (outlook == Outlook::Aborted || is_idle)
                    {
                        self.outlooks[process.index()] = outlook;
                        pending.push(process.index());
                    }
                }
            }
        }
        waiting.retain(|process| self.outlooks[process.index()] == Outlook::Stuck);
        waiting
    }

    /// A fault for each group of `stuck` processes that waits for no other such group.
    fn blame(&self, moves: &Moves, state: &State, stuck: &[ProcessId]) -> Vec<Blame> {
        // Each wait of each stuck process for another, by its index in `stuck`.
        let waits: Vec<Vec<(usize, LinkId)>> = (stuck.iter())
            .map(|&process| {
                let wait = |link: LinkId| {
                    let ends = moves.links[link.index()];
                    let peer = if ends.to == process { ends.from } else { ends.to };
                    let is_own_doing = ends.to == process && has_message(moves, state, link);
                    Some((stuck.binary_search(&peer).ok().filter(|_| !is_own_doing)?, link))
                };
                // One that misses a failure is at fault itself, whomever else it waits for.
                let is_at_fault = missed_failure(moves, state, process).is_some();
                links_of(moves.step(state, process))
                    .filter(|_| !is_at_fault)
                    .filter_map(wait)
                    .collect()
            })
            .collect();
        let groups = Components::new(stuck.len(), &|at, index| Some(waits[at].get(index)?.0));
        let (mut blames, mut blame_of) = (Vec::<Blame>::new(), vec![0; groups.count()]);
        for group in 0..groups.count() {
            let mut members = groups.members(group).to_vec();
            members.sort_unstable();
            let mut peers = members.iter().flat_map(|&member| &waits[member]);
            let below = peers.find(|wait| groups.of[wait.0] != group);
            blame_of[group] = below.map_or(blames.len(), |wait| blame_of[groups.of[wait.0]]);
            if below.is_none() {
                blames.push(match members[..] {
                    [only] => self.alone(moves, state, stuck[only]),
                    _ => self.cycle(moves, state, stuck, &waits, members[0]),
                });
            }
            let blame = &mut blames[blame_of[group]];
            let culprits: FxHashSet<ProcessId> = (blame.culprits.iter())
                .filter(|_| below.is_none())
                .map(|culprit| culprit.process(self.automaton))
                .collect();
            let others = members.iter().map(|&member| stuck[member]);
            blame.behind.extend(others.filter(|process| !culprits.contains(process)));
        }
        blames
    }

    /// The fault of a process that waits for no other stuck one.
    fn alone(&self, moves: &Moves, state: &State, process: ProcessId) -> Blame {
        if let Some(peer) = missed_failure(moves, state, process) {
            return Blame::new(FaultKind::PeerFailed, vec![Culprit::Process(process, None)], peer);
        }
        let links: Vec<LinkId> = links_of(moves.step(state, process)).collect();
        let ends = |link: &LinkId| moves.links[link.index()];
        let is_jammed = |link: &&LinkId| has_message(moves, state, **link);
        if let Some(&link) = links.iter().find(is_jammed) {
            return self.unread(state, link);
        }
        let mut senders = links.iter().map(|link| ends(link).from);
        let running = senders.clone().find(|&peer| state.position(peer) != Automaton::STOP);
        let (kind, peer) = match (running, senders.next()) {
            (Some(peer), _) => (FaultKind::Starved, peer),
            (None, Some(peer)) => (FaultKind::PeerFinished, peer),
            (None, None) => (FaultKind::OnlyEvents, process),
        };
        Blame::new(kind, vec![Culprit::Process(process, None)], peer)
    }

    /// The fault of the cycle of waits that `start` leads to. Sends are followed first.
    fn cycle(
        &self,
        moves: &Moves,
        state: &State,
        stuck: &[ProcessId],
        waits: &[Vec<(usize, LinkId)>],
        start: usize,
    ) -> Blame {
        let sends = |member: usize, link: LinkId| moves.links[link.index()].from == stuck[member];
        let (mut path, mut place, mut at) = (Vec::new(), vec![None; stuck.len()], start);
        while place[at].is_none() {
            let (next, link) =
                *(waits[at].iter().find(|wait| sends(at, wait.1))).unwrap_or(&waits[at][0]);
            place[at] = Some(path.len());
            path.push((at, link));
            at = next;
        }
        let mut cycle = path.split_off(place[at].unwrap_or(0));
        let is_full =
            |&(member, link): &(usize, LinkId)| sends(member, link) && state.in_flight(link) > 0;
        let kind = if cycle.iter().any(is_full) { FaultKind::Overflow } else { FaultKind::Cycle };
        cycle.retain(|wait| kind == FaultKind::Cycle || is_full(wait));
        let culprit = |&(member, link): &(usize, LinkId)| {
            let step = moves.step(state, stuck[member]);
            let arm = send_arm(step, link).filter(|_| kind == FaultKind::Overflow);
            Culprit::Process(stuck[member], arm)
        };
        let (first, ends) = (stuck[cycle[0].0], moves.links[cycle[0].1.index()]);
        let peer = if ends.from == first { ends.to } else { ends.from };
        Blame::new(kind, cycle.iter().map(culprit).collect(), peer)
    }

    fn unread(&self, state: &State, link: LinkId) -> Blame {
        let ends = self.automaton.links[link.index()];
        let send = match state.in_flight(link) {
            0 => Culprit::Process(ends.from, None),
            _ => Culprit::Queued(link),
        };
        Blame::new(FaultKind::NeverReceived, vec![send], ends.to)
    }

    /// Sets the touched processes aside in `state`, with the queues into them, and returns them.
    pub fn retire(&self, state: &mut State) -> Vec<ProcessId> {
        let mut retired = Vec::new();
        for process in (0..self.outlooks.len()).map(ProcessId::new) {
            if self.outlooks[process.index()] != Outlook::Untouched {
                // Its peers could no longer react. The search has let it fail inside the loop.
                state.set_fate(process, Fate::Safe);
            }
            let ending = match self.outlooks[process.index()] {
                Outlook::Untouched => continue,
                _ if state.position(process) == Automaton::STOP => continue,
                Outlook::Aborted => Automaton::FAIL,
                Outlook::Fine | Outlook::Stuck => Automaton::ENDLESS,
            };
            state.move_to(process, ending);
            self.automaton.incoming[process.index()].iter().for_each(|&link| state.clear(link));
            retired.push(process);
        }
        retired
    }
}

impl Culprit {
    pub fn process(self, automaton: &Automaton) -> ProcessId {
        match self {
            Self::Process(process, _) => process,
            Self::Queued(link) => automaton.links[link.index()].from,
        }
    }
}

/// Whether a message is queued on `link`, or its sender is at a plain send.
fn has_message(moves: &Moves, state: &State, link: LinkId) -> bool {
    state.in_flight(link) > 0 || !moves.offered(state, link).is_empty()
}

/// The links that a step waits on.
fn links_of(step: &Step) -> impl Iterator<Item = LinkId> {
    step.links().into_iter().map(|(link, _)| link)
}

/// A peer that the stuck `process` waits for, although it has failed and left nothing to read.
fn missed_failure(moves: &Moves, state: &State, process: ProcessId) -> Option<ProcessId> {
    let mut links = links_of(moves.step(state, process));
    let link = links.find(|&link| state.is_silent(link) && state.in_flight(link) == 0)?;
    Some(moves.links[link.index()].from)
}

/// The arm of `step` that sends on `wanted`, if it is a race.
fn send_arm(step: &Step, wanted: LinkId) -> Option<PositionId> {
    step.arms().iter().find_map(|arm| {
        let Arm::Send { link, at } = *arm else { return None };
        (link == wanted).then_some(at)
    })
}
