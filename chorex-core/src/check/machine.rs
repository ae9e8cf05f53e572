//! The abstract semantics of SP: one state of a network, and the transitions that change it.
//!
//! A state is the position of each process and the contents of each queue. The machine holds one
//! state and changes it in place. [`Machine::snapshot`] names it, so that it can be restored.

use super::automaton::{Action, Automaton, LinkEnds, LinkId, MessageKind, Position, PositionId};
use super::queues::{EMPTY, QueueId, Queues};
use super::schedule::StatusIndex;
use super::store::{Snapshot, Store};
use crate::ProcessId;

/// What a process can do in the current state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// It has stopped or failed, or is endless.
    Out,
    /// It can receive from its queue.
    Takes(LinkId),
    /// It can receive straight from its sender.
    Meets(LinkId),
    /// It is at a conditional, and has the value if that is a comparison.
    Chooses,
    /// It is at a send. The receiver's status says whether the two can meet.
    Sends(LinkId),
    /// It is at a receive, and no message has come.
    Listens(LinkId),
    /// The next message is one that it cannot take.
    Refuses(LinkId),
}

/// Something that can happen in a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Move {
    /// A receive from the queue.
    Take(LinkId),
    /// A send and its receive at once.
    Meet(LinkId),
    /// A send into the queue.
    SendAhead(LinkId),
    /// A local conditional.
    Decide(ProcessId),
    /// Sets aside a process in an endless loop that has been checked, and empties its queues.
    Retire(ProcessId),
}

/// A move, and which of its outcomes it takes. Only a conditional has more than one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Transition {
    pub action: Move,
    pub branch: u32,
}

impl From<Move> for Transition {
    #[inline(always)]
    fn from(action: Move) -> Self {
        Self { action, branch: 0 }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Machine<'a> {
    pub automaton: &'a Automaton,
    /// The automaton's own arrays, as slices, which are quicker to index when not optimised.
    all_positions: &'a [Position],
    pub(super) links: &'a [LinkEnds],
    /// The most messages that a link may hold.
    pub(super) bound: usize,
    /// Where each process is.
    positions: Box<[PositionId]>,
    /// What each link holds.
    contents: Box<[QueueId]>,
    queues: Queues,
    /// A copy of `positions` followed by `contents`, whose versions are the snapshots.
    store: Store,
    pub(super) index: StatusIndex,
    /// Scratch space for `restore`.
    changes: Vec<(usize, u32)>,
    /// The part of [`Self::work`] that the fields above do not count themselves.
    own_work: usize,
}

impl<'a> Machine<'a> {
    /// The initial state.
    pub fn new(automaton: &'a Automaton, bound: usize) -> Self {
        let (processes, links) = (automaton.entries.len(), automaton.links.len());
        let mut machine = Self {
            automaton,
            all_positions: &automaton.positions,
            links: &automaton.links,
            bound,
            positions: vec![Automaton::STOP; processes].into(),
            contents: vec![EMPTY; links].into(),
            own_work: 0,
            queues: Queues::new(),
            store: Store::new(processes + links),
            index: StatusIndex::new(processes),
            changes: Vec::new(),
        };
        for (process, &entry) in automaton.entries.iter().enumerate() {
            machine.move_to(ProcessId::new(process), entry);
        }
        machine
    }

    #[inline(always)]
    pub fn position(&self, process: ProcessId) -> PositionId {
        self.positions[process.index()]
    }

    #[inline(always)]
    pub fn action(&self, process: ProcessId) -> &'a Action {
        &self.all_positions[self.position(process).index()].action
    }

    #[inline(always)]
    pub fn status(&self, process: ProcessId) -> Status {
        self.index.status(process)
    }

    #[inline(always)]
    pub fn in_flight(&self, link: LinkId) -> usize {
        self.queues.len(self.contents[link.index()])
    }

    /// The message that the receiver of `link` gets next: queued, or still with its sender.
    pub fn next_message(&self, link: LinkId) -> Option<MessageKind> {
        if let Some(message) = self.queues.oldest(self.contents[link.index()]) {
            return Some(message);
        }
        match self.action(self.links[link.index()].from).as_send() {
            Some((sending, message, _)) if sending.0 == link.0 => Some(message),
            Some(_) | None => None,
        }
    }

    /// The process that `process` is at a send to, or waits to hear from.
    ///
    /// The schedule and the blame both rely on there being at most one. A status that waits for
    /// several peers needs a search of the wait graph in place of their walks along it.
    #[inline(always)]
    pub fn waits_for(&self, process: ProcessId) -> Option<ProcessId> {
        match self.status(process) {
            Status::Sends(link) => Some(self.links[link.index()].to),
            Status::Listens(link) => Some(self.links[link.index()].from),
            Status::Out
            | Status::Takes(_)
            | Status::Meets(_)
            | Status::Chooses
            | Status::Refuses(_) => None,
        }
    }

    /// The sender and the receiver of a rendezvous, or twice the one process of any other move.
    #[inline(always)]
    pub fn actors(&self, action: Move) -> [ProcessId; 2] {
        match action {
            Move::Meet(link) => [self.links[link.index()].from, self.links[link.index()].to],
            Move::Take(link) => [self.links[link.index()].to; 2],
            Move::SendAhead(link) => [self.links[link.index()].from; 2],
            Move::Decide(process) | Move::Retire(process) => [process; 2],
        }
    }

    /// How many outcomes `action` has, if it is possible now.
    #[inline(always)]
    pub fn branch_count(&self, action: Move) -> u32 {
        let chooser = match action {
            Move::Decide(process) => process,
            Move::Take(link) | Move::Meet(link) => self.links[link.index()].to,
            Move::SendAhead(_) | Move::Retire(_) => return 1,
        };
        match self.action(chooser).branches().len() {
            0 => 1,
            count => count as u32,
        }
    }

    /// Takes a possible transition. Tells whether it brought a process to a join of its automaton.
    pub fn apply(&mut self, transition: Transition) -> bool {
        let branch = transition.branch as usize;
        match transition.action {
            Move::Take(link) => {
                let joined = self.receive(link, branch);
                let rest = self.queues.pop(self.contents[link.index()]);
                self.fill(link, rest);
                joined
            }
            Move::Meet(link) => self.receive(link, branch) | self.send(link).1,
            Move::SendAhead(link) => {
                let (message, joined) = self.send(link);
                let longer = self.queues.push(self.contents[link.index()], message);
                self.fill(link, longer);
                joined
            }
            Move::Decide(process) => self.move_to(process, self.action(process).branches()[branch]),
            Move::Retire(process) => {
                for &link in &self.automaton.incoming[process.index()] {
                    self.fill(link, EMPTY);
                }
                self.move_to(process, Automaton::ENDLESS)
            }
        }
    }

    /// For each group, the current state with every process outside the group retired. A queue
    /// belongs to the group of its receiver. Afterwards the machine must be restored before use.
    pub fn separate(&mut self, groups: &[Vec<ProcessId>]) -> Vec<Snapshot> {
        let (positions, contents) = (self.positions.clone(), self.contents.clone());
        for (process, &position) in positions.iter().enumerate() {
            if position != Automaton::FAIL && position != Automaton::ENDLESS {
                self.apply(Move::Retire(ProcessId::new(process)).into());
            }
        }
        let all_retired = self.snapshot();
        let alone = |group: &Vec<ProcessId>| {
            self.restore(all_retired);
            for &process in group {
                self.move_to(process, positions[process.index()]);
                for &link in &self.automaton.incoming[process.index()] {
                    self.fill(link, contents[link.index()]);
                }
            }
            self.snapshot()
        };
        groups.iter().map(alone).collect()
    }

    /// Names the current state.
    pub fn snapshot(&mut self) -> Snapshot {
        self.store.snapshot()
    }

    /// Goes to a state that this machine has named.
    pub fn restore(&mut self, state: Snapshot) {
        let mut changes = std::mem::take(&mut self.changes);
        self.store.restore(state, &mut changes);
        while let Some((slot, value)) = changes.pop() {
            match slot.checked_sub(self.positions.len()) {
                None => self.set_position(ProcessId::new(slot), PositionId(value)),
                Some(link) => self.set_contents(LinkId::new(link), QueueId(value)),
            }
        }
        self.changes = changes;
    }

    /// The memory held for past states, in units of about one small state.
    #[inline(always)]
    pub fn footprint(&self) -> usize {
        (self.store.block_count() + self.queues.count()) / 4
    }

    /// The time spent so far, in units of about one update of one process's status.
    ///
    /// A count of states does not bound the time, since a state of a wide network costs more. This
    /// does, and it is the same on every computer and in every build.
    #[inline(always)]
    pub fn work(&self) -> usize {
        self.own_work + self.store.work + self.queues.work + self.index.hops / 2
    }

    /// Adds to [`Self::work`].
    #[inline(always)]
    pub fn spend(&mut self, work: usize) {
        self.own_work += work;
    }

    fn receive(&mut self, link: LinkId, branch: usize) -> bool {
        let receiver = self.links[link.index()].to;
        let message = self.next_message(link).expect("a receive has its message");
        let next = self.action(receiver).after(message, branch).expect("a receive can take it");
        self.move_to(receiver, next)
    }

    fn send(&mut self, link: LinkId) -> (MessageKind, bool) {
        let sender = self.links[link.index()].from;
        let (_, message, next) = self.action(sender).as_send().expect("the sender is at a send");
        (message, self.move_to(sender, next))
    }

    fn move_to(&mut self, process: ProcessId, position: PositionId) -> bool {
        self.store.set(process.index(), position.0);
        self.set_position(process, position);
        self.all_positions[position.index()].is_join
    }

    fn fill(&mut self, link: LinkId, queue: QueueId) {
        self.store.set(self.positions.len() + link.index(), queue.0);
        self.set_contents(link, queue);
    }

    fn set_position(&mut self, process: ProcessId, position: PositionId) {
        let before = self.action(process);
        self.positions[process.index()] = position;
        self.refresh(process);
        if let Some((link, ..)) = before.as_send() {
            self.refresh_receiver(link);
        }
        if let Some((link, ..)) = self.action(process).as_send() {
            self.refresh_receiver(link);
        }
    }

    /// What happens on a link matters to its receiver only while that is reading it.
    #[inline(always)]
    fn refresh_receiver(&mut self, link: LinkId) {
        let receiver = self.links[link.index()].to;
        let (mut read, mut is_reading) = (self.action(receiver).incoming(), false);
        while let [first, rest @ ..] = read {
            is_reading |= first.0 == link.0;
            read = rest;
        }
        if is_reading {
            self.refresh(receiver);
        }
    }

    fn set_contents(&mut self, link: LinkId, queue: QueueId) {
        self.contents[link.index()] = queue;
        self.refresh(self.links[link.index()].from);
        self.refresh_receiver(link);
    }

    /// Works out the status of `process` again.
    fn refresh(&mut self, process: ProcessId) {
        self.own_work += 1;
        let action = self.action(process);
        let status = match *action {
            Action::Stop | Action::Fail | Action::Endless => Status::Out,
            Action::Choose { .. } => Status::Chooses,
            Action::Send { link, .. } => Status::Sends(link),
            Action::Receive { link, .. }
            | Action::Offer { link, .. }
            | Action::Compare { link, .. } => match self.next_message(link) {
                None => Status::Listens(link),
                Some(message) if action.after(message, 0).is_none() => Status::Refuses(link),
                Some(_) if matches!(action, Action::Compare { .. }) => Status::Chooses,
                Some(_) if self.contents[link.index()].0 == EMPTY.0 => Status::Meets(link),
                Some(_) => Status::Takes(link),
            },
        };
        self.index.set_status(process, status, self.links);
    }
}
