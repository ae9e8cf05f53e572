//! The one schedule that stands for all: it buffers only when it must, and branches last.

use super::automaton::{LinkEnds, LinkId};
use super::machine::{Machine, Move, Status};
use crate::ProcessId;
use crate::graph::BitSet;

/// How far to follow waits in search of the conditional that holds the others up.
const DEMAND_HOPS: usize = 32;

/// The processes sorted by status, kept up to date so that no step looks at them all.
#[derive(Clone, Debug)]
pub(super) struct Agenda {
    statuses: Vec<Status>,
    live: BitSet,
    takers: BitSet,
    meeters: BitSet,
    choosers: BitSet,
    senders: usize,
    /// How many processes wait for each one.
    waiters: Vec<u32>,
    /// Every cycle of waits on which a process could send ahead has a member in here.
    suspects: BitSet,
    /// The last walk along waits that passed each process.
    walked: Vec<u64>,
    walks: u64,
}

impl Agenda {
    pub fn new(processes: usize) -> Self {
        Self {
            statuses: vec![Status::Out; processes],
            live: BitSet::new(processes),
            takers: BitSet::new(processes),
            meeters: BitSet::new(processes),
            choosers: BitSet::new(processes),
            senders: 0,
            waiters: vec![0; processes],
            suspects: BitSet::new(processes),
            walked: vec![0; processes],
            walks: 0,
        }
    }

    #[inline(always)]
    pub fn status(&self, process: ProcessId) -> Status {
        self.statuses[process.index()]
    }

    pub fn all_out(&self) -> bool {
        self.live.len() == 0
    }

    pub fn set_status(&mut self, process: ProcessId, status: Status, links: &[LinkEnds]) {
        let index = process.index();
        match std::mem::replace(&mut self.statuses[index], status) {
            Status::Out => self.live.insert(index),
            Status::Takes(_) => self.takers.remove(index),
            Status::Meets(_) => self.meeters.remove(index),
            Status::Chooses => self.choosers.remove(index),
            Status::Sends(link) => {
                self.senders -= 1;
                self.waiters[links[link.index()].to.index()] -= 1;
            }
            Status::Listens(link) => self.waiters[links[link.index()].from.index()] -= 1,
            Status::Refuses(_) => {}
        }
        match status {
            Status::Out => self.live.remove(index),
            Status::Takes(_) => self.takers.insert(index),
            Status::Meets(_) => self.meeters.insert(index),
            Status::Chooses => self.choosers.insert(index),
            Status::Sends(link) => {
                self.senders += 1;
                self.waiters[links[link.index()].to.index()] += 1;
                self.suspects.insert(index);
            }
            Status::Listens(link) => {
                self.waiters[links[link.index()].from.index()] += 1;
                self.suspects.insert(index);
            }
            Status::Refuses(_) => {}
        }
    }
}

impl Machine<'_> {
    /// The move to explore: a receive from a queue, else a rendezvous, else a send ahead that
    /// breaks a cycle of waits, else a conditional. `None` is a standstill.
    pub fn next_move(&mut self) -> Option<Move> {
        if let Some(receiver) = self.agenda.takers.first().or(self.agenda.meeters.first()) {
            return self.own_move(ProcessId::new(receiver));
        }
        if let Some(link) = self.send_ahead() {
            return Some(Move::SendAhead(link));
        }
        let first = ProcessId::new(self.agenda.choosers.first()?);
        self.own_move(self.demanded_chooser().unwrap_or(first))
    }

    /// The receives that are possible now, other than comparisons.
    pub fn receives(&self) -> impl Iterator<Item = Move> + '_ {
        let receivers = self.agenda.takers.iter().chain(self.agenda.meeters.iter());
        receivers.filter_map(|receiver| self.own_move(ProcessId::new(receiver)))
    }

    /// Every move that the schedule has to choose from, in the order of its preference.
    pub fn moves(&mut self) -> Vec<Move> {
        let mut moves: Vec<Move> = self.receives().collect();
        if self.send_ahead().is_some() {
            let earlier_walks = self.agenda.walks;
            for suspect in self.agenda.suspects.iter().collect::<Vec<_>>() {
                let member = self.find_cycle(ProcessId::new(suspect), earlier_walks);
                let link = member.and_then(|member| self.shortest_queue_on_cycle(member));
                moves.extend(link.map(Move::SendAhead));
            }
        }
        let choosers = self.agenda.choosers.iter();
        moves.extend(choosers.filter_map(|chooser| self.own_move(ProcessId::new(chooser))));
        moves
    }

    /// The receive or the conditional that `process` can do now.
    pub fn own_move(&self, process: ProcessId) -> Option<Move> {
        match self.status(process) {
            Status::Takes(link) => Some(Move::Take(link)),
            Status::Meets(link) => Some(Move::Meet(link)),
            Status::Chooses => Some(match self.action(process).incoming() {
                None => Move::Decide(process),
                Some(link) if self.in_flight(link) == 0 => Move::Meet(link),
                Some(link) => Move::Take(link),
            }),
            _ => None,
        }
    }

    /// A send into a queue with room, by a process on a cycle of waits. Elsewhere a sender loses
    /// nothing by waiting: its receiver either comes round to it, or never would.
    pub fn send_ahead(&mut self) -> Option<LinkId> {
        if self.bound == 0 || self.agenda.senders == 0 {
            return None;
        }
        let earlier_walks = self.agenda.walks;
        while let Some(suspect) = self.agenda.suspects.first() {
            if self.agenda.waiters[suspect] > 0
                && let Some(member) = self.find_cycle(ProcessId::new(suspect), earlier_walks)
                && let Some(link) = self.shortest_queue_on_cycle(member)
            {
                return Some(link);
            }
            self.agenda.suspects.remove(suspect);
        }
        None
    }

    /// A member of the cycle that the waits from `start` run into, unless a walk since
    /// `earlier_walks` has been that way.
    fn find_cycle(&mut self, start: ProcessId, earlier_walks: u64) -> Option<ProcessId> {
        self.agenda.walks += 1;
        let mut at = start;
        while self.agenda.walked[at.index()] <= earlier_walks {
            self.agenda.walked[at.index()] = self.agenda.walks;
            at = self.waits_for(at)?;
        }
        (self.agenda.walked[at.index()] == self.agenda.walks).then_some(at)
    }

    fn shortest_queue_on_cycle(&self, member: ProcessId) -> Option<LinkId> {
        let mut best: Option<(usize, ProcessId, LinkId)> = None;
        let mut at = member;
        loop {
            if let Status::Sends(link) = self.status(at) {
                let candidate = (self.in_flight(link), at, link);
                if candidate.0 < self.bound && best.is_none_or(|best| candidate < best) {
                    best = Some(candidate);
                }
            }
            at = self.waits_for(at)?;
            if at == member {
                return best.map(|(_, _, link)| link);
            }
        }
    }

    /// The conditional that the first unfinished process is waiting on. Deciding the others
    /// first would leave their outcomes pending, and multiply the states.
    fn demanded_chooser(&self) -> Option<ProcessId> {
        if self.agenda.choosers.len() == 1 {
            return None;
        }
        let mut at = ProcessId::new(self.agenda.live.first()?);
        for _ in 0..DEMAND_HOPS {
            if matches!(self.status(at), Status::Chooses) {
                return Some(at);
            }
            at = self.waits_for(at)?;
        }
        None
    }
}
