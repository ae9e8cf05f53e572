//! Picks the one move that the search takes in each state.
//!
//! Moves commute, so any order gives the same verdict. This order gives few states: it puts a
//! message in a queue only when a cycle of waits leaves no other way on, and it takes a conditional
//! only when nothing else can move.

use super::automaton::{LinkEnds, LinkId};
use super::machine::{Machine, Move, Status};
use crate::ProcessId;
use crate::graph::BitSet;

/// How far to follow waits in search of the conditional that holds the others up.
const DEMAND_HOPS: usize = 32;

/// The processes sorted by status, kept up to date so that no step looks at them all.
#[derive(Clone, Debug)]
pub(super) struct StatusIndex {
    statuses: Box<[Status]>,
    live: BitSet,
    can_take: BitSet,
    can_meet: BitSet,
    choosers: BitSet,
    /// How many processes are at a send.
    senders: usize,
    /// How many processes wait for each one.
    waiters: Box<[u32]>,
    /// The processes that have begun to wait since they were last searched from. Only they can have
    /// closed a cycle of waits on which a process could send ahead.
    newly_waiting: BitSet,
    /// For each process, the number of the last walk along waits that passed it.
    walked: Box<[u64]>,
    walks: u64,
    /// How many waits have been followed in all, for [`Machine::work`].
    pub hops: usize,
}

impl StatusIndex {
    pub fn new(processes: usize) -> Self {
        Self {
            statuses: vec![Status::Out; processes].into(),
            live: BitSet::new(processes),
            can_take: BitSet::new(processes),
            can_meet: BitSet::new(processes),
            choosers: BitSet::new(processes),
            senders: 0,
            waiters: vec![0; processes].into(),
            newly_waiting: BitSet::new(processes),
            walked: vec![0; processes].into(),
            walks: 0,
            hops: 0,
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
            Status::Takes(_) => self.can_take.remove(index),
            Status::Meets(_) => self.can_meet.remove(index),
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
            Status::Takes(_) => self.can_take.insert(index),
            Status::Meets(_) => self.can_meet.insert(index),
            Status::Chooses => self.choosers.insert(index),
            Status::Sends(link) => {
                self.senders += 1;
                self.waiters[links[link.index()].to.index()] += 1;
                self.newly_waiting.insert(index);
            }
            Status::Listens(link) => {
                self.waiters[links[link.index()].from.index()] += 1;
                self.newly_waiting.insert(index);
            }
            Status::Refuses(_) => {}
        }
    }
}

impl Machine<'_> {
    /// The move to explore: a receive from a queue, else a rendezvous, else a send ahead that
    /// breaks a cycle of waits, else a conditional. `None` is a standstill.
    pub fn next_move(&mut self) -> Option<Move> {
        if let Some(receiver) = self.index.can_take.first() {
            return self.own_move(ProcessId::new(receiver));
        }
        if let Some(receiver) = self.index.can_meet.first() {
            return self.own_move(ProcessId::new(receiver));
        }
        if let Some(link) = self.send_ahead() {
            return Some(Move::SendAhead(link));
        }
        let first = ProcessId::new(self.index.choosers.first()?);
        let chooser = self.demanded_chooser().unwrap_or(first);
        self.own_move(chooser)
    }

    /// The receives that are possible now, other than comparisons.
    pub fn receives(&self) -> impl Iterator<Item = Move> + '_ {
        let receivers = self.index.can_take.iter().chain(self.index.can_meet.iter());
        receivers.filter_map(|receiver| self.own_move(ProcessId::new(receiver)))
    }

    /// Every move that the schedule has to choose from, in the order of its preference.
    pub fn moves(&mut self) -> Vec<Move> {
        let mut moves: Vec<Move> = self.receives().collect();
        if self.send_ahead().is_some() {
            let earlier_walks = self.index.walks;
            for start in self.index.newly_waiting.iter().collect::<Vec<_>>() {
                let member = self.find_cycle(ProcessId::new(start), earlier_walks);
                let link = member.and_then(|member| self.shortest_queue_on_cycle(member));
                moves.extend(link.map(Move::SendAhead));
            }
        }
        let chooses = |chooser| self.own_move(ProcessId::new(chooser));
        moves.extend(self.index.choosers.iter().filter_map(chooses));
        self.spend(2 * moves.len());
        moves
    }

    /// The receive or the conditional that `process` can do now.
    pub fn own_move(&self, process: ProcessId) -> Option<Move> {
        match self.status(process) {
            Status::Takes(link) => Some(Move::Take(link)),
            Status::Meets(link) => Some(Move::Meet(link)),
            Status::Chooses => Some(match *self.action(process).incoming() {
                [] => Move::Decide(process),
                [link, ..] if self.in_flight(link) == 0 => Move::Meet(link),
                [link, ..] => Move::Take(link),
            }),
            Status::Out | Status::Sends(_) | Status::Listens(_) | Status::Refuses(_) => None,
        }
    }

    /// A send into a queue with room, by a process on a cycle of waits. A sender that is on no such
    /// cycle can wait: if its receiver ever reads the link, the two meet then.
    pub fn send_ahead(&mut self) -> Option<LinkId> {
        if self.bound == 0 || self.index.senders == 0 {
            return None;
        }
        let earlier_walks = self.index.walks;
        while let Some(start) = self.index.newly_waiting.first() {
            if self.index.waiters[start] > 0
                && let Some(member) = self.find_cycle(ProcessId::new(start), earlier_walks)
                && let Some(link) = self.shortest_queue_on_cycle(member)
            {
                return Some(link);
            }
            self.index.newly_waiting.remove(start);
        }
        None
    }

    /// Follows the waits from `start`, and returns a member of the cycle that they run into. Stops
    /// with `None` at a process that a walk numbered above `earlier_walks` has already covered.
    fn find_cycle(&mut self, start: ProcessId, earlier_walks: u64) -> Option<ProcessId> {
        self.index.walks += 1;
        let mut at = start;
        while self.index.walked[at.index()] <= earlier_walks {
            self.index.hops += 1;
            self.index.walked[at.index()] = self.index.walks;
            at = self.waits_for(at)?;
        }
        (self.index.walked[at.index()] == self.index.walks).then_some(at)
    }

    /// Of the sends on the cycle through `member`, the one with the emptiest queue, if that has
    /// room. Among equals, the first process wins.
    fn shortest_queue_on_cycle(&self, member: ProcessId) -> Option<LinkId> {
        let (mut best, mut shortest, mut first) = (None, self.bound, 0);
        let mut at = member;
        loop {
            if let Status::Sends(link) = self.status(at) {
                let length = self.in_flight(link);
                if length < shortest || length == shortest && at.0 < first {
                    (best, shortest, first) = (Some(link), length, at.0);
                }
            }
            at = self.waits_for(at)?;
            if at.0 == member.0 {
                return best;
            }
        }
    }

    /// The conditional that the first unfinished process is waiting on. Deciding the others
    /// first would leave their outcomes pending, and multiply the states.
    fn demanded_chooser(&mut self) -> Option<ProcessId> {
        if self.index.choosers.len() == 1 {
            return None;
        }
        let mut at = ProcessId::new(self.index.live.first()?);
        for _ in 0..DEMAND_HOPS {
            self.index.hops += 1;
            if matches!(self.status(at), Status::Chooses) {
                return Some(at);
            }
            at = self.waits_for(at)?;
        }
        None
    }
}
