//! One state of a network with races: the position of each process, and what each link holds.

use crate::ProcessId;
use crate::check::automaton::{Automaton, LinkId, MessageKind, PositionId};
use crate::check::queues::{EMPTY, QueueId, Queues};
use crate::check::store::{Snapshot, Store};

/// The slot of an open link holds twice the id of its queue, so this is free for a closed one.
const CLOSED: u32 = 1;

#[derive(Clone, Debug)]
pub(crate) struct State {
    processes: usize,
    /// The positions, and then the links.
    slots: Box<[u32]>,
    queues: Queues,
    /// The versions of `slots`.
    store: Store,
    changes: Vec<(usize, u32)>,
}

impl State {
    pub(super) fn new(automaton: &Automaton) -> Self {
        let processes = automaton.entries.len();
        let slots = processes + automaton.links.len();
        let mut state = Self {
            processes,
            slots: vec![0; slots].into(),
            queues: Queues::new(),
            store: Store::new(slots),
            changes: Vec::new(),
        };
        for (process, entry) in automaton.entries.iter().enumerate() {
            state.set(process, entry.0);
        }
        state
    }

    #[inline(always)]
    pub fn position(&self, process: ProcessId) -> PositionId {
        PositionId(self.slots[process.index()])
    }

    #[inline(always)]
    pub(super) fn is_closed(&self, link: LinkId) -> bool {
        self.slots[self.processes + link.index()] == CLOSED
    }

    #[inline(always)]
    fn queue(&self, link: LinkId) -> QueueId {
        QueueId(self.slots[self.processes + link.index()] / 2)
    }

    #[inline(always)]
    pub fn in_flight(&self, link: LinkId) -> usize {
        self.queues.len(self.queue(link))
    }

    #[inline(always)]
    pub fn oldest(&self, link: LinkId) -> Option<MessageKind> {
        self.queues.oldest(self.queue(link))
    }

    #[inline(always)]
    fn set(&mut self, slot: usize, value: u32) {
        self.slots[slot] = value;
        self.store.set(slot, value);
    }

    #[inline(always)]
    pub(super) fn move_to(&mut self, process: ProcessId, position: PositionId) {
        self.set(process.index(), position.0);
    }

    fn fill(&mut self, link: LinkId, queue: QueueId) {
        self.set(self.processes + link.index(), 2 * queue.0);
    }

    pub(super) fn push(&mut self, link: LinkId, message: MessageKind) {
        let longer = self.queues.push(self.queue(link), message);
        self.fill(link, longer);
    }

    pub(super) fn pop(&mut self, link: LinkId) {
        let rest = self.queues.pop(self.queue(link));
        self.fill(link, rest);
    }

    pub(super) fn clear(&mut self, link: LinkId) {
        if !self.is_closed(link) {
            self.fill(link, EMPTY);
        }
    }

    pub(super) fn close(&mut self, link: LinkId) {
        self.set(self.processes + link.index(), CLOSED);
    }

    pub(super) fn snapshot(&mut self) -> Snapshot {
        self.store.snapshot()
    }

    pub fn restore(&mut self, snapshot: Snapshot) {
        self.store.restore(snapshot, &mut self.changes);
        while let Some((slot, value)) = self.changes.pop() {
            self.slots[slot] = value;
        }
    }

    /// As `Machine::footprint`.
    pub(super) fn footprint(&self) -> usize {
        (self.store.block_count() + self.queues.count()) / 4
    }

    /// As `Machine::work`.
    pub(super) fn work(&self) -> usize {
        self.store.work + self.queues.work
    }
}
