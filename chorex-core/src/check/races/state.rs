//! One state of a network with races: the position of each process, and what each link holds.

use crate::ProcessId;
use crate::check::automaton::{Automaton, LinkId, MessageKind, PositionId};
use crate::check::queues::{EMPTY, QueueId, Queues};
use crate::check::store::{Snapshot, Store};

/// The slot of a link holds the id of its queue, above two flags. A closed link is just `CLOSED`.
const CLOSED: u32 = 1;
/// The connection is lost: the queue can still be read, and nothing more is added.
const SILENT: u32 = 2;
const FLAG_BITS: u32 = 2;

/// What may yet happen to a process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    /// It cannot fail, or has died, or is retired.
    Safe,
    Fallible,
    /// It has lost a connection, and surely dies.
    Doomed,
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    processes: usize,
    /// Where the fates start in `slots`.
    fates: usize,
    /// The positions, then the links, and then the fates if any process may fail.
    slots: Box<[u32]>,
    queues: Queues,
    /// The versions of `slots`.
    store: Store,
    changes: Vec<(usize, u32)>,
}

impl State {
    pub(super) fn new(automaton: &Automaton) -> Self {
        let processes = automaton.entries.len();
        let fates = processes + automaton.links.len();
        let slots = fates + if automaton.may_fail.contains(&true) { processes } else { 0 };
        let mut state = Self {
            processes,
            fates,
            slots: vec![0; slots].into(),
            queues: Queues::new(),
            store: Store::new(slots),
            changes: Vec::new(),
        };
        for (process, entry) in automaton.entries.iter().enumerate() {
            state.set(process, entry.0);
            if automaton.may_fail[process] {
                state.set_fate(ProcessId::new(process), Fate::Fallible);
            }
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
    pub(super) fn is_silent(&self, link: LinkId) -> bool {
        self.slots[self.processes + link.index()] & SILENT != 0
    }

    /// Whether a message that is sent on `link` is dropped.
    #[inline(always)]
    pub(super) fn drops(&self, link: LinkId) -> bool {
        self.slots[self.processes + link.index()] & (CLOSED | SILENT) != 0
    }

    #[inline(always)]
    pub(super) fn fate(&self, process: ProcessId) -> Fate {
        if self.fates == self.slots.len() {
            return Fate::Safe;
        }
        [Fate::Safe, Fate::Fallible, Fate::Doomed]
            [self.slots[self.fates + process.index()] as usize]
    }

    #[inline(always)]
    pub(super) fn is_doomed(&self, process: ProcessId) -> bool {
        self.fates < self.slots.len()
            && self.slots[self.fates + process.index()] == Fate::Doomed as u32
    }

    pub(super) fn set_fate(&mut self, process: ProcessId, fate: Fate) {
        if self.fate(process) != fate {
            self.set(self.fates + process.index(), fate as u32);
        }
    }

    #[inline(always)]
    fn queue(&self, link: LinkId) -> QueueId {
        QueueId(self.slots[self.processes + link.index()] >> FLAG_BITS)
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
        let slot = self.processes + link.index();
        self.set(slot, queue.0 << FLAG_BITS | self.slots[slot] & SILENT);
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

    pub(super) fn silence(&mut self, link: LinkId) {
        if !self.drops(link) {
            let slot = self.processes + link.index();
            self.set(slot, self.slots[slot] | SILENT);
        }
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
