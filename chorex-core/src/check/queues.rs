//! Interned queues: a link's whole contents are one integer.
//!
//! A queue is stored as a shorter queue plus its newest message, so `[A, B, C]` is `[A, B]` plus
//! `C`. Pushing is one look-up. Popping builds `[B, C]` from the popped `[A, B]`, and remembers it.

use super::automaton::MessageKind;
use crate::graph::IdTable;
use crate::ids::id;

id! {
    /// A sequence of messages.
    pub(super) QueueId
}

pub(super) const EMPTY: QueueId = QueueId(0);

/// The work of one push, in the units of `Machine::work`.
const WORK_PER_PUSH: usize = 2;

#[derive(Clone, Copy, Debug)]
struct Queue {
    oldest: MessageKind,
    newest: MessageKind,
    len: u32,
    without_newest: QueueId,
    /// Found on first use.
    without_oldest: Option<QueueId>,
}

#[derive(Clone, Debug)]
pub(super) struct Queues {
    queues: Vec<Queue>,
    /// Finds a queue by its `without_newest` and `newest`.
    ids: IdTable,
    pub work: usize,
}

impl Queues {
    pub fn new() -> Self {
        let unused = MessageKind::Value(None);
        let empty = Queue {
            oldest: unused,
            newest: unused,
            len: 0,
            without_newest: EMPTY,
            without_oldest: Some(EMPTY),
        };
        Self { queues: vec![empty], ids: IdTable::default(), work: 0 }
    }

    /// How many different queues there have been.
    pub fn count(&self) -> usize {
        self.queues.len()
    }

    #[inline(always)]
    pub fn len(&self, queue: QueueId) -> usize {
        self.queues.as_slice()[queue.index()].len as usize
    }

    #[inline(always)]
    pub fn oldest(&self, queue: QueueId) -> Option<MessageKind> {
        if queue.0 == EMPTY.0 { None } else { Some(self.queues.as_slice()[queue.index()].oldest) }
    }

    pub fn push(&mut self, queue: QueueId, message: MessageKind) -> QueueId {
        self.work += WORK_PER_PUSH;
        let (queues, code) = (self.queues.as_slice(), number(message));
        let is_same =
            |id: usize| queues[id].without_newest.0 == queue.0 && number(queues[id].newest) == code;
        let hash = || code.wrapping_mul(0xF135_7AEA_2E62_A9C5) ^ queue.0 as u64;
        let id = *self.ids.anchored_entry(queue.index(), hash, queues.len(), is_same);
        let longer = QueueId::new(id as usize);
        if longer.index() == queues.len() {
            let before = queues[queue.index()];
            self.queues.push(Queue {
                oldest: if before.len == 0 { message } else { before.oldest },
                newest: message,
                len: before.len + 1,
                without_newest: queue,
                without_oldest: if before.len == 0 { Some(EMPTY) } else { None },
            });
        }
        longer
    }

    /// The queue without its oldest message.
    pub fn pop(&mut self, queue: QueueId) -> QueueId {
        if let Some(rest) = self.queues.as_slice()[queue.index()].without_oldest {
            return rest;
        }
        let (mut prefix, mut longer) = (queue, Vec::new());
        let mut rest = loop {
            match self.queues[prefix.index()].without_oldest {
                Some(rest) => break rest,
                None => longer.push(prefix),
            }
            prefix = self.queues[prefix.index()].without_newest;
        };
        while let Some(prefix) = longer.pop() {
            rest = self.push(rest, self.queues[prefix.index()].newest);
            self.queues[prefix.index()].without_oldest = Some(rest);
        }
        rest
    }
}

/// A different number for each message.
#[inline(always)]
fn number(message: MessageKind) -> u64 {
    match message {
        MessageKind::Value(None) => 0,
        MessageKind::Value(Some(ty)) => 1 << 32 | ty.0 as u64,
        MessageKind::Label(label) => 2 << 32 | label.0 as u64,
    }
}
