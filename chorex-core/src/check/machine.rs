//! The abstract semantics of SP: one state of a network, and the steps that change it.

use super::automaton::{Action, Automaton, LinkId, Message, PositionId};
use super::queues::{EMPTY, QueueId, Queues};
use super::schedule::Agenda;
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Move {
    /// A receive from the queue.
    Take(LinkId),
    /// A send and its receive at once.
    Meet(LinkId),
    /// A send into the queue.
    SendAhead(LinkId),
    /// A local conditional.
    Decide(ProcessId),
    /// Sets aside a process whose endless future has been checked, with its queues.
    Retire(ProcessId),
}

/// A move, and the branch that it takes if it is a conditional.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub action: Move,
    pub then: bool,
}

impl From<Move> for Step {
    fn from(action: Move) -> Self {
        Self { action, then: true }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Machine<'a> {
    pub automaton: &'a Automaton,
    /// The most messages that a link may hold.
    pub(super) bound: usize,
    positions: Vec<PositionId>,
    contents: Vec<QueueId>,
    queues: Queues,
    /// `positions`, then `contents`.
    store: Store,
    pub(super) agenda: Agenda,
    changes: Vec<(usize, u32)>,
}

impl<'a> Machine<'a> {
    /// The initial state.
    pub fn new(automaton: &'a Automaton, bound: usize) -> Self {
        let (processes, links) = (automaton.entries.len(), automaton.links.len());
        let mut machine = Self {
            automaton,
            bound,
            positions: vec![Automaton::STOP; processes],
            contents: vec![EMPTY; links],
            queues: Queues::new(),
            store: Store::new(processes + links),
            agenda: Agenda::new(processes),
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
        self.automaton.action(self.position(process))
    }

    #[inline(always)]
    pub fn status(&self, process: ProcessId) -> Status {
        self.agenda.status(process)
    }

    pub fn in_flight(&self, link: LinkId) -> usize {
        self.queues.len(self.contents[link.index()])
    }

    /// The message that the receiver of `link` gets next: queued, or still with its sender.
    pub fn next_message(&self, link: LinkId) -> Option<Message> {
        if let Some(message) = self.queues.oldest(self.contents[link.index()]) {
            return Some(message);
        }
        match *self.action(self.automaton.links[link.index()].from) {
            Action::Send { link: sending, message, .. } if sending.0 == link.0 => Some(message),
            _ => None,
        }
    }

    /// The process that `process` is at a send to, or waits to hear from.
    pub fn waits_for(&self, process: ProcessId) -> Option<ProcessId> {
        match self.status(process) {
            Status::Sends(link) => Some(self.automaton.links[link.index()].to),
            Status::Listens(link) => Some(self.automaton.links[link.index()].from),
            _ => None,
        }
    }

    /// Whether `action` is a conditional, and so has a second step with `then` false.
    pub fn branches(&self, action: Move) -> bool {
        match action {
            Move::Decide(_) => true,
            Move::Take(link) | Move::Meet(link) => {
                matches!(self.status(self.automaton.links[link.index()].to), Status::Chooses)
            }
            Move::SendAhead(_) | Move::Retire(_) => false,
        }
    }

    /// Takes a possible step. Tells whether it brought a process to a join of its automaton.
    pub fn apply(&mut self, step: Step) -> bool {
        match step.action {
            Move::Take(link) => {
                let joined = self.receive(link, step.then);
                let rest = self.queues.pop(self.contents[link.index()]);
                self.fill(link, rest);
                joined
            }
            Move::Meet(link) => self.receive(link, step.then) | self.send(link).1,
            Move::SendAhead(link) => {
                let (message, joined) = self.send(link);
                let longer = self.queues.push(self.contents[link.index()], message);
                self.fill(link, longer);
                joined
            }
            Move::Decide(process) => match *self.action(process) {
                Action::If { then, .. } if step.then => self.move_to(process, then),
                Action::If { otherwise, .. } => self.move_to(process, otherwise),
                _ => unreachable!("only a process at a conditional decides"),
            },
            Move::Retire(process) => {
                for &link in &self.automaton.incoming[process.index()] {
                    self.fill(link, EMPTY);
                }
                self.move_to(process, Automaton::ENDLESS)
            }
        }
    }

    /// For each group, the state in which all other processes are retired. A queue goes with its
    /// receiver. The machine is left in no particular state.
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
    pub fn footprint(&self) -> usize {
        (self.store.block_count() + self.queues.count()) / 4
    }

    fn receive(&mut self, link: LinkId, then: bool) -> bool {
        let receiver = self.automaton.links[link.index()].to;
        let message = self.next_message(link).expect("a receive has its message");
        let next = self.action(receiver).after(message, then).expect("a receive can take it");
        self.move_to(receiver, next)
    }

    fn send(&mut self, link: LinkId) -> (Message, bool) {
        let sender = self.automaton.links[link.index()].from;
        let Action::Send { message, next, .. } = *self.action(sender) else {
            unreachable!("only a process at a send sends")
        };
        (message, self.move_to(sender, next))
    }

    fn move_to(&mut self, process: ProcessId, position: PositionId) -> bool {
        self.store.set(process.index(), position.0);
        self.set_position(process, position);
        self.automaton.positions[position.index()].is_join
    }

    fn fill(&mut self, link: LinkId, queue: QueueId) {
        self.store.set(self.positions.len() + link.index(), queue.0);
        self.set_contents(link, queue);
    }

    fn set_position(&mut self, process: ProcessId, position: PositionId) {
        let before = self.action(process);
        self.positions[process.index()] = position;
        self.refresh(process);
        if let Action::Send { link, .. } = *before {
            self.refresh_receiver(link);
        }
        if let Action::Send { link, .. } = *self.action(process) {
            self.refresh_receiver(link);
        }
    }

    /// What happens on a link matters to its receiver only while that is reading it.
    #[inline(always)]
    fn refresh_receiver(&mut self, link: LinkId) {
        let receiver = self.automaton.links[link.index()].to;
        if matches!(self.action(receiver).incoming(), Some(read) if read.0 == link.0) {
            self.refresh(receiver);
        }
    }

    fn set_contents(&mut self, link: LinkId, queue: QueueId) {
        self.contents[link.index()] = queue;
        self.refresh(self.automaton.links[link.index()].from);
        self.refresh_receiver(link);
    }

    fn refresh(&mut self, process: ProcessId) {
        let action = self.action(process);
        let status = match *action {
            Action::Stop | Action::Fail | Action::Endless => Status::Out,
            Action::If { .. } => Status::Chooses,
            Action::Send { link, .. } => Status::Sends(link),
            Action::Receive { link, .. }
            | Action::Offer { link, .. }
            | Action::Compare { link, .. } => match self.next_message(link) {
                None => Status::Listens(link),
                Some(message) if action.after(message, true).is_none() => Status::Refuses(link),
                Some(_) if matches!(action, Action::Compare { .. }) => Status::Chooses,
                Some(_) if self.contents[link.index()].0 == EMPTY.0 => Status::Meets(link),
                Some(_) => Status::Takes(link),
            },
        };
        self.agenda.set_status(process, status, &self.automaton.links);
    }
}
